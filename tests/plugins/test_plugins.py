from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rqr_plugin
from helpers import ODD_TAUS, point_fit
from rqr_plugin import RecurrentQuantileFitter, get_fitter
from rqr_plugin.exceptions import PluginError
from rqr_plugin.plugins.extra_checks import run_extra_checks


def providing(hook, entry):
    return f"import numpy as np\n@hookimpl\ndef rqr_{hook}():\n    return {{{entry}}}\n"


def test_built_in_fitters():
    assert get_fitter("recurrent-quantile") is RecurrentQuantileFitter
    assert get_fitter("proportional-intensity") is rqr_plugin.ProportionalIntensityFitter
    assert get_fitter("mean-cumulative") is rqr_plugin.MeanCumulativeFitter


def test_unknown_names_list_the_choices():
    with pytest.raises(ValueError, match="proportional-intensity, recurrent-quantile"):
        get_fitter("cox")
    with pytest.raises(ValueError, match=r"newton.*simplex, statsmodels. Did you mean 'simplex'"):
        RecurrentQuantileFitter(solver="simplx")


def test_example_plugin_is_found_once_installed(example_plugin, clean):
    options = {"method": "one-step", "taus": ODD_TAUS}
    theirs, ours = (point_fit(clean, options | {"solver": name}) for name in ("highs", "simplex"))
    assert theirs.n_iter_ == 1
    assert np.median(np.abs(theirs.coefficients_ - ours.coefficients_)) < 1e-8


def test_example_plugins_check(example_plugin, clean):
    [sound] = run_extra_checks(point_fit(clean))
    assert (sound.name, sound.ran) == ("total events", True)
    assert sound.p > 0.05
    subjects = pd.DataFrame({"events": [3, 4, 5, 4], "expected events": 1.0})
    assert run_extra_checks(SimpleNamespace(subjects_=subjects))[0].p < 1e-6


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_module", "no_such_module"),
        ("@hookimpl\ndef rqr_solver():\n    return {}", "unknown hook 'rqr_solver'"),
        ("@hookimpl\ndef rqr_solvers():\n    return [len]", "must return a dict"),
        ("@hookimpl\ndef rqr_solvers():\n    return 1 / 0", "ZeroDivisionError"),
    ],
)
def test_broken_plugin_warns_and_the_rest_work(install, source, cause):
    install("broken", source)
    install("working", providing("fitters", "'mine': dict"))
    with pytest.warns(RuntimeWarning, match=f"broken.*{cause}"):
        assert get_fitter("mine") is dict


@pytest.mark.parametrize("name", ["simplex", "newton"])
def test_name_conflict_names_both_providers(install, name):
    install("rival", providing("solvers", f"{name!r}: len"))
    with pytest.raises(PluginError, match="provided by rqr-plugin and rival"):
        RecurrentQuantileFitter(solver=name)
    assert RecurrentQuantileFitter(solver="statsmodels").solver == "statsmodels"


@pytest.mark.parametrize(
    ("kind", "function", "fault"),
    [
        (
            "solver",
            "lambda X, y, w, taus: np.zeros((X.shape[1], len(taus)))",
            r"shape \(3, 49\), not \(49, 3\)",
        ),
        (
            "solver",
            "lambda X, y, w, taus: np.full((len(taus), 3), np.nan)",
            "values that are not finite",
        ),
        ("method", "lambda problem: 'done'", "a str"),
        ("baseline", "lambda follow_up, w: follow_up.times", "shape"),
        (
            "baseline",
            "lambda follow_up, w: np.linspace(2, 1, len(follow_up.times) + 1)",
            "a mean that",
        ),
    ],
)
def test_wrong_result_names_the_plugin(install, clean, kind, function, fault):
    install("sloppy", providing(f"{kind}s", f"'odd': {function}"))
    with pytest.raises(PluginError, match=f"{kind} 'odd', from sloppy.*returned {fault}"):
        point_fit(clean, {kind: "odd"})


def test_plugin_baseline_is_used(install, clean):
    install("steady", providing("baselines", "'linear': lambda f, w: np.append(0, f.times)"))
    mean = point_fit(clean, {"baseline": "linear"}).baseline_mean_.iloc[1:-1, 0]
    np.testing.assert_allclose(mean / mean.index, mean.iloc[0] / mean.index[0])


def test_the_environment_turns_off_installed_plugins(install, monkeypatch):
    install("working", providing("fitters", "'mine': dict"))
    monkeypatch.setenv("RQR_DISABLE_PLUGIN_AUTOLOAD", "1")
    with pytest.raises(ValueError, match="Unknown fitter 'mine'"):
        get_fitter("mine")
    assert get_fitter("recurrent-quantile") is RecurrentQuantileFitter
