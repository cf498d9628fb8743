"""How often each of check_assumptions' checks fires, on sound and on broken simulated data."""

import pandas as pd

from common import options, record, repeat
from designs import DESIGNS, broken, draw
from rqr_plugin import RecurrentQuantileFitter

SOUND = ["normal", "gamma-2"]
BROKEN = ["counts", "follow-up", "baseline shape", "crossing"]


def flags(seed: int, data: str, n: int) -> pd.Series:
    """Which checks fire at the 5% level on one data set."""
    df = draw(data, seed, n)[0] if data in DESIGNS else broken(data, seed, n)
    fit = RecurrentQuantileFitter(n_bootstrap=0, n_jobs=1, random_state=seed).fit(df)
    return fit.check_assumptions(advice=False).summary["flagged"]


def main(argv: list[str] | None = None) -> None:
    """Write checks.csv."""
    args = options(__doc__, argv)
    sound, unsound, n = (1, 1, 60) if args.quick else (100, 20, 500)
    rows = [
        {"data": data if data in SOUND else f"broken: {data}", "data sets": sets}
        | pd.DataFrame(repeat(args, sets, flags, data, n)).mean().to_dict()
        for data, sets in (dict.fromkeys(SOUND, sound) | dict.fromkeys(BROKEN, unsound)).items()
    ]
    record(args, "checks", {"": pd.DataFrame(rows)}, {"subjects": n, "level": 0.05})


if __name__ == "__main__":
    main()
