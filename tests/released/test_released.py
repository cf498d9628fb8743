"""What released programs and saved models rely on. Never regenerate the files beside this one."""

import pickle

import numpy as np
import pandas as pd
import pytest

from released import program

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

MODELS = pickle.loads((program.HERE / "models.pickle").read_bytes())
RESULTS = pickle.loads((program.HERE / "program.pickle").read_bytes())


@pytest.mark.parametrize("key", MODELS, ids=" ".join)
def test_saved_models_keep_their_numbers_even_if_saved_again(key):
    fit, then = MODELS[key]
    for model in (fit, pickle.loads(pickle.dumps(fit))):
        now = program.numbers(model, program.data(key[0] == "gaps"))
        for name, values in then.items():
            np.testing.assert_allclose(now[name], values, rtol=1e-6, atol=1e-10, err_msg=name)


def test_fitting_again_gives_the_saved_estimates():
    for key, fit in program.fits():
        # Two results were corrected: where `paper` stops, and the knots of a weighted spline.
        if key != ("paper", "quantile") and key[0] != "weighted spline":
            # The default method stops within about 1e-3 of its fixed point.
            tolerance = 2e-3 if key[1] == "quantile" else 1e-8
            np.testing.assert_allclose(
                fit.params_, MODELS[key][0].params_, rtol=0, atol=tolerance, err_msg=str(key)
            )


def test_the_library_gives_the_released_results():
    now = program.library()
    for name, values in RESULTS["library"].items():
        tolerance = 2e-3 if name in ("curves", "params", "rootogram", "folds", "gaps") else 1e-6
        np.testing.assert_allclose(now[name], values, rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.slow
def test_the_command_writes_the_released_files_with_a_released_plugin(tmp_path):
    files, tables = program.command(tmp_path)
    old_files, old_tables = RESULTS["command"]
    assert set(old_files) <= set(files)
    for name, old in old_tables.items():
        now, then = pd.DataFrame(tables[name]), pd.DataFrame(old)
        if name == "constancy.csv":
            # Its default reference was corrected, so only the layout is held.
            assert (list(now), list(now["covariate"])) == (list(then), list(then["covariate"]))
        else:
            pd.testing.assert_frame_equal(now, then, rtol=1e-6)
