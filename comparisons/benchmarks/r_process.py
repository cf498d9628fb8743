"""An R in its own process, so that one Python timer can time it and us alike."""

import subprocess
from pathlib import Path

import numpy as np


class RProcess:
    """Runs R statements one at a time. Numbers travel through files in ``folder``."""

    def __init__(self, folder: Path) -> None:
        self.file = folder / "numbers"
        self.process = subprocess.Popen(
            ["R", "--vanilla", "--no-echo"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            cwd=folder,
        )
        self.run("suppressMessages({library(quantreg); library(survival)})")

    def run(self, code: str) -> str:
        """Run one line, wait for it, and return what it wrote with ``cat``."""
        assert self.process.stdin
        assert self.process.stdout
        print(f'invisible({{{code}}}); cat("\\n")', file=self.process.stdin, flush=True)
        if not (line := self.process.stdout.readline()):
            raise RuntimeError(f"R stopped at: {code}")
        return line.strip()

    def send(self, name: str, values: np.ndarray) -> None:
        """Assign a vector or a matrix."""
        np.asarray(values, dtype=float).T.tofile(self.file)
        numbers = f'readBin("numbers", "double", {values.size})'
        self.run(f"{name} <- drop(matrix({numbers}, nrow = {len(values)}))")

    def fetch(self, code: str) -> np.ndarray:
        """The numbers that an expression gives; matrices come by column."""
        self.run(f'writeBin(as.numeric({code}), "numbers")')
        return np.fromfile(self.file)

    def close(self) -> None:
        """End the process."""
        self.process.communicate()
