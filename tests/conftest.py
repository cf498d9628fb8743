import os
import shutil
import subprocess
import sys

import matplotlib
import pytest

from comparisons.support import real_data
from helpers import ROOT, point_fit
from rqr_plugin import RecurrentQuantileFitter, simulate
from rqr_plugin.plugins import registry

matplotlib.use("agg")


def pytest_runtest_setup(item):
    if item.get_closest_marker("r"):
        from rqr_rbridge.session import versions

        try:
            versions()
        except ImportError as error:
            # In CI, R tests that vanish would look like R tests that pass.
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def needs_r_package():
    def require(name):
        present = ["Rscript", "-e", f'quit(status = !nzchar(system.file(package = "{name}")))']
        if subprocess.run(present).returncode:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"R's package {name} is absent")

    return require


@pytest.fixture
def real():
    if not real_data.FOLDER.is_dir():
        pytest.skip("the real data sets are absent: see comparisons/support/real_data.py")
    return real_data


@pytest.fixture
def clean():
    """120 simulated subjects with whole-number times, ties and some without events."""
    df = simulate(lambda t: t[:, None] * [2, 0, 0] + [-0.6, 0.8, 0.5], 120, random_state=3)
    df[["start", "stop"]] = (df[["start", "stop"]] * 365 + 0.999999).astype(int)
    return df[(df["stop"] > df["start"])].reset_index(drop=True)


@pytest.fixture
def expected(clean):
    return point_fit(clean).coefficients_


@pytest.fixture(scope="session")
def paper_data():
    return simulate(random_state=0)


@pytest.fixture(scope="session")
def fitted(paper_data):
    return RecurrentQuantileFitter(random_state=0).fit(paper_data)


@pytest.fixture
def loopback_client(monkeypatch):
    """Make Dask's Client start a cluster of its own on 127.0.0.1, whatever it is asked for.

    Left to itself, Dask listens on every interface, and finds its own address by a route to a
    public one.
    """
    import distributed

    start = distributed.Client

    def client(**options):
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        places = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
        assert not options.keys() & {"address", "scheduler_file"}
        return start(**options | places, scheduler_kwargs=scheduler)

    monkeypatch.setattr(distributed, "Client", client)
    return client


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a module a plugin as pip would: with a folder of metadata on the path."""
    monkeypatch.syspath_prepend(tmp_path)
    names = []

    def write(name, source):
        names.append(name)
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        files = {
            tmp_path / f"{name}.py": f"from rqr_plugin import hookimpl\n{source}",
            info / "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n",
            info / "entry_points.txt": f"[rqr_plugin]\nmine = {name}\n",
        }
        for path, text in files.items():
            path.write_text(text, encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)
        registry.entries.cache_clear()

    yield write
    registry.entries.cache_clear()
    for name in names:
        sys.modules.pop(name, None)


@pytest.fixture
def register():
    """``register_plugin``, for the length of one test."""
    names = set()
    yield lambda plugin, name=None: names.add(registry.register_plugin(plugin, name))
    for name in names:
        registry.unregister_plugin(name)


@pytest.fixture(scope="session")
def example_site(tmp_path_factory):
    """A folder into which pip has installed the example plugin."""
    folder = tmp_path_factory.mktemp("example")
    shutil.copytree(ROOT / "docs" / "example_plugin", folder / "source")
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--target", folder / "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *flags, folder / "source"], check=True
    )
    return folder / "site"


@pytest.fixture
def example_plugin(example_site, monkeypatch):
    monkeypatch.syspath_prepend(example_site)
    monkeypatch.setenv("PYTHONPATH", str(example_site))
    registry.entries.cache_clear()
    yield
    registry.entries.cache_clear()
