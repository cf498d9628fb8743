import io
import pickle

import numpy as np
import pandas as pd
import pytest

from helpers import run_python
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter

FORMULA = "bs(x1, df=3) + arm + C(x2)"


@pytest.fixture
def df(clean):
    return clean.assign(id="p" + clean["id"].astype(str), arm=np.array(["a", "b"])[clean["id"] % 2])


def test_predicts_identically_in_a_new_process(df, tmp_path):
    fit = RecurrentQuantileFitter(n_bootstrap=10, random_state=0).fit(df, formula=FORMULA)
    use = (
        "[fit.summary, fit.baseline_mean_, fit.predict_subject_risk(df), "
        "fit.predict_survival_function(df), fit.confidence_bands()]"
    )
    (tmp_path / "in").write_bytes(pickle.dumps((fit, df)))
    run = run_python(
        f"import pickle; fit, df = pickle.load(open('in', 'rb')); "
        f"pickle.dump({use}, open('out', 'wb'))",
        cwd=tmp_path,
    )
    assert run.returncode == 0, run.stderr
    for there, here in zip(pickle.loads((tmp_path / "out").read_bytes()), eval(use), strict=True):
        pd.testing.assert_frame_equal(there, here, check_exact=True)


def test_state_names_no_class_but_the_fitter(df):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(name if not module.startswith("numpy") else "numpy")
            return super().find_class(module, name)

    for fitter in (
        RecurrentQuantileFitter(taus=pd.Series([0.3, 0.7]), n_bootstrap=2),
        ProportionalIntensityFitter(),
    ):
        Spy(io.BytesIO(pickle.dumps(fitter.fit(df.convert_dtypes(), formula=FORMULA)))).load()
    assert named == {"numpy", "RecurrentQuantileFitter", "ProportionalIntensityFitter"}


def test_unfitted_fitter():
    assert pickle.loads(pickle.dumps(RecurrentQuantileFitter(method="paper"))).method == "paper"


def test_newer_format_is_refused(fitted):
    with pytest.raises(ValueError, match=r"format 99 by a newer release.*Upgrade"):
        RecurrentQuantileFitter().__setstate__(fitted.__getstate__() | {"format_version": 99})
