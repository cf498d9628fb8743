"""What programs and models from the release that saves format 2 rely on.

Never regenerate the files in ``format_2``.
"""

import pickle

import numpy as np
import pandas as pd
import pytest

from released.format_2 import program

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

MODELS = pickle.loads((program.HERE / "models.pickle").read_bytes())
RESULTS = pickle.loads((program.HERE / "program.pickle").read_bytes())

# The default method stops within about this distance of its fixed point.
STOPPING = 2e-3


@pytest.mark.parametrize("key", MODELS, ids=" ".join)
def test_saved_models_keep_their_numbers_even_if_saved_again(key):
    fit, then = MODELS[key]
    for model in (fit, pickle.loads(pickle.dumps(fit))):
        now = program.numbers(model)
        for name, values in then.items():
            # Corrected: `if_alive=True` forgot that subjects had lived to `since`.
            if name == "later events if alive" and "alive" in then:
                assert (now[name] < values).all()
                continue
            np.testing.assert_allclose(now[name], values, rtol=1e-6, atol=1e-10, err_msg=name)


@pytest.mark.slow
def test_fitting_again_gives_the_saved_estimates():
    for key, fit in program.fits():
        name = "cumulative_events_" if key[1] == "mean" else "params_"
        now, then = getattr(fit, name), getattr(MODELS[key][0], name)
        tolerance = STOPPING if key[1] == "quantile" else 1e-8
        np.testing.assert_allclose(now, then, rtol=0, atol=tolerance, err_msg=str(key))


@pytest.mark.slow
def test_the_library_gives_the_released_results(tmp_path):
    now = program.library(tmp_path)
    for name, values in RESULTS["library"].items():
        tolerance = STOPPING if name in ("constancy", "checks", "future") else 1e-6
        np.testing.assert_allclose(now[name], values, rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.slow
def test_the_command_writes_the_released_files(tmp_path):
    files, tables = program.command(tmp_path)
    old_files, old_tables = RESULTS["command"]
    assert set(old_files) <= set(files)
    for name, old in old_tables.items():
        now, then = pd.DataFrame(tables[name]), pd.DataFrame(old)
        assert list(now) == list(then), name
        # Columns such as z and p magnify the distance at which the iteration stops.
        held = [c for c in then if not str(c).startswith(("z", "p", "-log2", "exp("))]
        pd.testing.assert_frame_equal(now[held], then[held], rtol=0.01, atol=STOPPING, obj=name)
