"""Find out what is installed without starting R in this process, and say what is missing.

Run as a script, it prints the rpy2 requirement for the R at hand. It imports nothing of this
project, so that works before the project is installed.
"""

import os
import shutil
import subprocess
from typing import NamedTuple

PACKAGES = ("quantreg", "survival")

_INSTALL_R = (
    "Install R with its packages quantreg and survival (Debian, Ubuntu: apt-get install "
    "r-base-core r-base-dev r-cran-quantreg r-cran-survival). Then, for R before 4.5, pip install "
    "'rpy2==3.5.17'; for a later R, pip install 'rpy2>=3.6'."
)
_PROBE = (
    "cat('\\nfound', as.character(getRversion()), "
    "Filter(function(name) nzchar(system.file(package = name)), c('quantreg', 'survival')))"
)


class Installation(NamedTuple):
    """R's version, and which of the packages it lacks."""

    version: str
    missing: list[str]

    @property
    def rpy2(self) -> str:
        """The requirement for an rpy2 that works with this R. Newer ones call R 4.5's API."""
        old = tuple(map(int, self.version.split(".")[:2])) < (4, 5)
        return "rpy2==3.5.17" if old else "rpy2>=3.6"


def find_r() -> Installation | None:
    """The R that rpy2 would load, if it runs."""
    home = os.environ.get("R_HOME")
    rscript = shutil.which("Rscript", path=os.path.join(home, "bin") if home else None)
    if rscript is None:
        return None
    try:
        run = subprocess.run(
            [rscript, "-e", _PROBE],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=120,
            check=True,
        )
        version, *present = run.stdout.rsplit("\nfound", 1)[1].split()
    except (OSError, subprocess.SubprocessError, IndexError):
        return None
    return Installation(version, [name for name in PACKAGES if name not in present])


def advice(found: Installation | None, rpy2_fault: str | None = None) -> str:
    """One message with everything to install."""
    if found is None:
        return f"The R bridge needs R, and none was found on the PATH or in R_HOME. {_INSTALL_R}"
    steps = []
    if found.missing:
        names = ", ".join(f'"{name}"' for name in found.missing)
        debian = " ".join(f"r-cran-{name}" for name in found.missing)
        steps.append(
            f"In R, run install.packages(c({names})) (Debian, Ubuntu: apt-get install {debian})."
        )
    if rpy2_fault is not None:
        steps.append(f"rpy2 cannot be used ({rpy2_fault}); for this R, pip install '{found.rpy2}'.")
    return f"The R bridge cannot start with R {found.version}. {' '.join(steps)}"


if __name__ == "__main__":
    installation = find_r()
    if installation is None or installation.missing:
        raise SystemExit(advice(installation))
    print(installation.rpy2)
