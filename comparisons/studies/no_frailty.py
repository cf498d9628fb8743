"""The frailty test's size and power, on simulated subjects whose follow-up is far from simple."""

import warnings

import numpy as np
import pandas as pd

from comparisons.support.common import options, record
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from rqr_plugin.model.frailty import frailty_score

# Each world, with the arguments of `fit` that it needs.
WORLDS = {
    "plain": {},
    "strata": {"strata": "site"},
    "small strata": {"strata": "block"},
    "drug after an event": {"time_varying": "drug"},
    "death after events": {"terminal_col": "death"},
    "capped at 2": {},
    "capped at 3": {},
    "off risk after events": {},
    "totals": {"event_coding": "count"},
    "visits": {"event_coding": "count"},
    "shared visits": {"event_coding": "count"},
    "idle clusters": {"cluster_col": "block"},
    "twins": {"cluster_col": "twin"},
}


def draw(world, seed, n=300, events=3.0, frailty=0.0):
    """A frame with about ``events`` events a subject, and log risks of spread ``frailty``."""
    rng = np.random.default_rng(seed)
    x, arm, site = rng.normal(size=n), rng.integers(0, 2, n), rng.integers(0, 3, n)
    rate = 1.5 * events * np.exp(0.4 * x - 0.5 * arm + frailty * rng.normal(size=n))
    power = np.array([0.6, 1.0, 1.8])[site] if world == "strata" else np.full(n, 1.0)
    if "visits" in world:
        power[:] = 0.6
    end = rng.uniform(0.5, 1, n)
    rows = (_visits if WORLDS[world].get("event_coding") else _times)(world, rng, rate, power, end)
    df = pd.concat(rows, ignore_index=True)
    who = df["id"].to_numpy()
    df = df.assign(x=x[who], arm=arm[who], site=site[who], block=who // 6, twin=who)
    return pd.concat([df, df.assign(id=who + n)]) if world == "twins" else df


def _times(world, rng, rate, power, end):
    who, start, so_far = np.arange(len(rate)), np.zeros(len(rate)), 0
    while len(who):
        drug = int(so_far > 0)
        now = rate[who] * (0.5**drug if world == "drug after an event" else 1)
        event = (start ** power[who] + rng.exponential(size=len(who)) / now) ** (1 / power[who])
        death = start + rng.exponential(size=len(who)) / (0.2 + 0.6 * so_far)
        death = death if world == "death after events" else np.inf
        stop = np.minimum(np.minimum(event, death), end[who])
        columns = {"id": who, "start": start, "stop": stop, "drug": drug}
        yield pd.DataFrame(columns | {"event": 1 * (stop == event), "death": 1 * (stop == death)})
        so_far += 1
        start = stop + (0.15 if world == "off risk after events" else 0)
        going = (stop == event) & (start < end[who]) & (world != f"capped at {so_far}")
        who, start = who[going], start[going]


def _visits(world, rng, rate, power, end):
    n = len(rate)
    shares = np.sort(rng.uniform(size=(n, 0 if world == "totals" else 3)))
    visits = np.column_stack([np.zeros(n), shares, np.ones(n)]) * end[:, None]
    if world == "shared visits":
        visits = np.tile(np.linspace(0, 0.75, 5), (n, 1))
    for start, stop in zip(visits.T, visits.T[1:], strict=False):
        count = rng.poisson(rate * (stop**power - start**power))
        yield pd.DataFrame({"id": np.arange(n), "start": start, "stop": stop, "event": count})


def subjects(world, *arguments, **settings):
    """What `draw` gives, checked as for a fit."""
    return prepare(draw(world, *arguments, **settings), Schema(**WORLDS[world]), "x + arm")


def main(argv=None):
    """Write frailty.csv: how often the 5% test rejects, at spreads of log risk of 0 and 0.4."""
    args, rows = options(__doc__, argv), []
    counts = {"size": 2, "power": 1} if args.quick else {"size": 400, "power": 50}
    for world in WORLDS:
        for events in (1, 3):
            rows.append({"world": world, "events": events})
            for name, frailty in (("size", 0.0), ("power", 0.4)):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", RuntimeWarning)
                    data = [subjects(world, s, 300, events, frailty) for s in range(counts[name])]
                rows[-1][name] = np.mean([frailty_score(each)[1] <= 0.05 for each in data])
    record(args, "frailty", {"": pd.DataFrame(rows)}, {"subjects": 300, "data sets": counts})


if __name__ == "__main__":
    main()
