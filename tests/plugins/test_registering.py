"""Plugins that are added by hand, and the checks that they provide."""

from math import isnan
from types import ModuleType

import numpy as np
import pytest

from rqr_plugin import get_fitter, hookimpl, register_plugin, unregister_plugin
from rqr_plugin.plugins.extra_checks import run_extra_checks


def module(hook, provided):
    plugin = ModuleType("mine")
    setattr(plugin, hook, hookimpl(lambda: provided))
    return plugin


class Notebook:
    @hookimpl
    def rqr_fitters(self):
        return {"mine": dict}


def test_register_replace_and_unregister():
    assert register_plugin(Notebook()) == "Notebook"
    assert get_fitter("mine") is dict
    register_plugin(module("rqr_fitters", {"mine": list}), "Notebook")
    assert get_fitter("mine") is list
    unregister_plugin("Notebook")
    with pytest.raises(ValueError, match="Unknown fitter"):
        get_fitter("mine")
    with pytest.raises(ValueError, match="no plugin named 'Notebook'"):
        unregister_plugin("Notebook")


@pytest.mark.parametrize(
    ("plugin", "fault"),
    [
        (module("rqr_check", {}), "unknown hook 'rqr_check'"),
        (module("rqr_checks", [len]), "must return a dict"),
        (object(), "provides nothing"),
        (Notebook, "Pass an instance"),
    ],
)
def test_a_faulty_plugin_is_refused_at_once(plugin, fault):
    with pytest.raises(RuntimeError, match=fault):
        register_plugin(plugin, "faulty")
    with pytest.raises(ValueError, match="no plugin named"):
        unregister_plugin("faulty")


def test_a_name_conflict_names_both(register):
    register(Notebook(), "first")
    register(Notebook(), "second")
    with pytest.raises(RuntimeError, match="provided by first and second"):
        get_fitter("mine")


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        (lambda fitter: 1 / 0, "raised ZeroDivisionError"),
        (lambda fitter: 0.3, "did not return"),
        (lambda fitter: (1, "0.3", "text"), "did not return"),
        (lambda fitter: (0.3, 7, "text"), "the p-value 7"),
    ],
)
def test_a_check_that_fails_is_named_and_the_next_runs(register, check, fault):
    checks = {"broken": check, "sound": lambda fitter: (np.int64(fitter), np.float32(0.5), "Fine.")}
    register(module("rqr_checks", checks))
    with pytest.warns(RuntimeWarning, match=f"'broken', from mine.*{fault}"):
        broken, sound = run_extra_checks(3)
    assert not broken.ran
    assert isnan(broken.p)
    assert sound == ("sound", "mine", 3, 0.5, "Fine.", True)


def test_a_check_may_run_the_checks_and_cannot_take_a_built_in_name(register):
    register(module("rqr_checks", {"counts": lambda f: (len(run_extra_checks(f)), 1, "")}))
    [row] = run_extra_checks(None, taken=["counts"])
    assert (row.name, row.statistic) == ("counts (mine)", 0)
