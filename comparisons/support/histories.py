"""Simulated event histories in which what happens next may depend on what has happened."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

ECHO_DELAY = 0.004  # the mean wait for an event that another sets off


@dataclass(frozen=True)
class Process:
    """What an event does to its subject. The defaults are a Poisson process."""

    effect: float = 0.0  # the log of the factor on the rate while z is 1
    recent: float = 0.0  # z is 1 for this long after each event
    from_event: bool = False  # z is 1 from the first event on
    time_off: float = 0.0  # no risk, and no row, for this long after each event
    cap: float = np.inf  # follow-up ends at this event
    jump: float = 0.0  # what each event adds to the log hazard of death
    echo: float = 0.0  # the chance that an event sets off another; the mean count is kept
    regularity: float = 1.0  # the shape of the gamma waits between events


def follow(subjects: pd.DataFrame, process: Process, rng: np.random.Generator) -> pd.DataFrame:
    """Draw rows of id, start, stop, event, death and z: the next row of every subject at once.

    A subject is followed from `entry` to `end`, has events at the rate
    risk · exp(effect · z) · d(scale · t^power), dies at the rate `hazard`, and has z = 1 from
    the time `switch` on.
    """
    names = ["entry", "end", "risk", "scale", "power", "hazard", "switch"]
    now, end, risk, scale, power, hazard, switch = subjects[names].to_numpy(float).T.copy()
    count, until = np.zeros(len(now)), np.zeros(len(now))
    echoing = np.zeros(len(now), dtype=bool)
    who, shape = np.arange(len(now)), process.regularity
    # The first wait of a renewal process that has long been running.
    waits = rng.random(len(who)) * rng.gamma(shape + 1, 1 / shape, len(who))
    rounds = []
    while len(who):
        start = now[who]
        z = (start >= switch[who]) | (start < until[who]) | (process.from_event & (count[who] > 0))
        rate = risk[who] * scale[who] * np.exp(process.effect * z) * (1 - process.echo)
        next_event = (start ** power[who] + waits / rate) ** (1 / power[who])
        echo = np.where(echoing[who], start + rng.exponential(ECHO_DELAY, len(who)), np.inf)
        with np.errstate(divide="ignore"):
            life = rng.exponential(size=len(who)) / hazard[who] / np.exp(process.jump * count[who])
        changes = [np.where(time > start, time, np.inf) for time in (switch[who], until[who])]
        times = np.array([np.minimum(next_event, echo), start + life, end[who], *changes])
        stop, event, death = times.min(axis=0), times.argmin(axis=0) == 0, times.argmin(axis=0) == 1
        rounds.append((who, start, stop, event, death, z))

        count[who] += event
        now[who] = stop + process.time_off * event
        until[who] = np.where(event, stop + process.recent, until[who])
        echoing[who] = event & (rng.random(len(who)) < process.echo)
        who = who[~death & (now[who] < end[who]) & (count[who] < process.cap)]
        waits = rng.gamma(shape, 1 / shape, len(who))

    who, start, stop, event, death, z = map(np.concatenate, zip(*rounds, strict=True))
    rows = pd.DataFrame({"id": subjects.index[who], "start": start, "stop": stop})
    rows = rows.assign(event=event.astype(int), death=death.astype(int), z=z.astype(int))
    return rows.sort_values(["id", "start"], ignore_index=True)
