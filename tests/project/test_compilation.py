"""numba's cache never serves old code."""

import ast
import dis
import importlib
import pkgutil
import shutil
import types

import pytest
from numba.core.dispatcher import Dispatcher

import rqr_plugin
from helpers import ROOT, run_python
from rqr_plugin.estimation.kernels.compiled import Deferred, helper
from rqr_plugin.estimation.solvers import simplex

KERNELS = "rqr_plugin.estimation.kernels"


@pytest.mark.slow
def test_a_change_to_a_helpers_file_alone_is_compiled_again(tmp_path):
    # Only the decorators are copied, so that importing takes no longer than numba's does.
    package = tmp_path / "rqr_plugin"
    kernels = package / "estimation" / "kernels"
    kernels.mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copy(ROOT / "rqr_plugin" / "estimation" / "kernels" / "compiled.py", kernels)
    (package / "outer.py").write_text(
        f"from {KERNELS}.compiled import kernel\nfrom {KERNELS}.inner import inner\n"
        "@kernel\ndef outer():\n    return inner()\n",
        encoding="utf-8",
    )

    def result_and_cache_hits(value):
        (kernels / "inner.py").write_text(
            f"from {KERNELS}.compiled import helper\n@helper\ndef inner():\n    return {value}\n",
            encoding="utf-8",
        )
        run = run_python(
            "from rqr_plugin.outer import outer as f; print(f(), len(f.made().stats.cache_hits))",
            cwd=tmp_path,
            PYTHONPATH=str(tmp_path),
            PYTHONDONTWRITEBYTECODE="1",
            NUMBA_CACHE_DIR="",
        )
        assert run.returncode == 0, run.stderr
        return run.stdout.strip()

    assert [result_and_cache_hits(value) for value in (1, 1, 2)] == ["1 0", "1 1", "2 0"]


def test_importing_the_fitter_does_not_import_numba():
    run = run_python("import sys; from rqr_plugin import *; print('numba' in sys.modules)")
    assert run.stdout.split() == ["False"], run.stderr


def globals_used(code):
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from globals_used(constant)


def outside_the_key(compiled):
    """The names of compiled code, constants and modules whose files its cache does not watch."""
    function = compiled.py_func
    with open(function.__code__.co_filename, encoding="utf-8") as file:
        tree = ast.parse(file.read())
    homes = {
        alias.asname or alias.name.partition(".")[0]: f"{getattr(node, 'module', '')}.{alias.name}"
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    return [
        name
        for name in globals_used(function.__code__)
        if homes.get(name, "").lstrip(".").startswith("rqr_plugin")
        and not homes[name].startswith(KERNELS)
    ]


def test_compiled_code_uses_only_its_own_file_and_the_shared_kernels():
    modules = pkgutil.walk_packages(rqr_plugin.__path__, "rqr_plugin.")
    compiled = {
        f"{value.py_func.__module__}.{value.py_func.__name__}": value
        for module in modules
        if module.name != "rqr_plugin.__main__"
        for value in vars(importlib.import_module(module.name)).values()
        if isinstance(value, Dispatcher | Deferred) and value.py_func
    }
    assert sum(not name.startswith(KERNELS) for name in compiled) > 3
    assert {name: used for name, each in compiled.items() if (used := outside_the_key(each))} == {}


def test_that_rule_sees_a_use_of_another_file():
    assert outside_the_key(helper(lambda: [helper(simplex) for _ in range(2)])) == ["simplex"]
