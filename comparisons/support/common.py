"""What the comparison scripts share: options, resumable runs, and recording a result."""

import argparse
import hashlib
import json
import os
import pickle
import platform
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import rqr_plugin

HERE = Path(__file__).resolve().parents[1]
_PACKAGES = ["rqr-plugin", "numpy", "scipy", "pandas", "numba", "statsmodels", "lifelines"]


def options(description: str | None, argv: list[str] | None) -> argparse.Namespace:
    """Parse the options that every script has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--out", type=Path, help="the folder for results")
    parser.add_argument(
        "--work", type=Path, default=HERE / "work", help="where a run keeps its progress"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="the number of workers")
    args = parser.parse_args(argv)
    # A quick run must not overwrite the published results.
    args.out = args.out or (args.work / "quick" if args.quick else HERE / "results")
    args.out.mkdir(parents=True, exist_ok=True)
    return args


def _fingerprint(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    """Changes with the script, the package and the arguments, so stale work is never reused."""
    digest = hashlib.sha256(repr(arguments).encode())
    sources = sorted(Path(rqr_plugin.__file__).parent.rglob("*.py"))
    for path in [*sources, HERE / "support" / "designs.py", Path(function.__code__.co_filename)]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _keep(function: Callable[..., Any], path: Path, *arguments: Any) -> None:
    # Failed replicates and the like are counted by the scripts, from the fit itself.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        result = function(*arguments)
    # Renaming is atomic, so an interruption cannot leave half a result.
    path.with_suffix(".part").write_bytes(pickle.dumps(result))
    path.with_suffix(".part").replace(path)


def repeat(
    args: argparse.Namespace, count: int, function: Callable[..., Any], *arguments: Any
) -> list[Any]:
    """``function(seed, *arguments)`` for each seed below ``count``, resuming an earlier run."""
    folder = args.work / f"{function.__name__}-{_fingerprint(function, arguments)}"
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{seed}.pickle" for seed in range(count)]
    calls = [
        delayed(_keep)(function, path, seed, *arguments)
        for seed, path in enumerate(paths)
        if not path.exists()
    ]
    finished = Parallel(args.jobs, return_as="generator_unordered")(calls)
    for _ in tqdm(finished, f"{function.__name__} {arguments[0]}", len(calls), disable=None):
        pass
    return [pickle.loads(path.read_bytes()) for path in paths]


def verdict(gains: pd.Series) -> str:
    """Whether paired gains over a peer are beyond two standard errors, and which way."""
    if abs(gains.mean()) <= 2 * gains.sem():
        return "level"
    return "better" if gains.mean() > 0 else "worse"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text(encoding="utf-8").splitlines() if info.exists() else []
    return next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())


def record(
    args: argparse.Namespace,
    name: str,
    tables: dict[str, pd.DataFrame],
    configuration: dict[str, Any],
) -> None:
    """Write tables beside the configuration that made them, and print the short ones."""
    for suffix, table in tables.items():
        table.to_csv(args.out / f"{name}{suffix}.csv", index=False, float_format="%.5g")
        if len(table) < 60:
            print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n")
    machine = {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        **{package: version(package) for package in _PACKAGES},
    }
    (args.out / f"{name}.json").write_text(
        json.dumps(configuration | {"machine": machine}, indent=2) + "\n", encoding="utf-8"
    )
