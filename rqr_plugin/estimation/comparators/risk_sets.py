"""Sums over risk sets, in time proportional to the number of rows.

A slot is one of the times at which a sum is wanted, and a span is a run of slots at which a subject
is at risk. Each span adds its value at one end and takes it away at the other, so a running sum
gives the total at every slot.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.kernels.compiled import kernel


@kernel
def _running_sums(first: Ints, last: Ints, values: Floats, sums: Floats) -> None:
    for j in range(len(values)):
        row = sums[j]
        for i in range(len(first)):
            if first[i] < last[i]:
                row[last[i] - 1] += values[j, i]
                if first[i] > 0:
                    row[first[i] - 1] -= values[j, i]
        # Summed from the end, the small late sums are free of the large early ones' rounding.
        total = 0.0
        for slot in range(len(row) - 1, -1, -1):
            total += row[slot]
            row[slot] = total


class SlotRanges(NamedTuple):
    """Span i covers the slots ``first[i] : last[i]`` of ``size`` slots, each a point in time."""

    first: Ints
    last: Ints
    size: int

    def by_slot(self, values: Floats) -> Floats:
        """At each slot, the sum over the spans that cover it. Spans are the last axis."""
        rows = np.ascontiguousarray(np.atleast_2d(values), dtype=float)
        sums = np.zeros((len(rows), self.size))
        _running_sums(self.first, self.last, rows, sums)
        return sums if values.ndim == 2 else sums[0]

    def by_span(self, jumps: Floats) -> Floats:
        """For each span, the sum of ``jumps`` over the slots that it covers."""
        total = before(jumps)
        return total.take(self.last) - total.take(self.first)

    def pooled(self, alone: Ints) -> tuple["SlotRanges", Ints]:
        """Join the neighbouring slots that the same spans cover, except those to be left ``alone``.

        Also returns each old slot's new one.
        """
        cuts = np.zeros(self.size + 1, dtype=np.int64)
        for places in (self.first, self.last, alone, alone + 1):
            cuts[places] = 1
        cuts[0], cuts[-1] = 0, 1
        new = np.cumsum(cuts, out=cuts)
        return SlotRanges(new[self.first], new[self.last], int(new[-1])), new


def before(jumps: Floats) -> Floats:
    """The sum of the jumps before each slot, and then the sum of them all."""
    total = np.zeros(len(jumps) + 1)
    np.cumsum(jumps, out=total[1:])
    return total


def risk_sets(follow_up: FollowUp) -> tuple[SlotRanges, Ints]:
    """The windows as spans, and each event's slot. Slots are event times, stratum by stratum."""
    first, last, size = follow_up.window_first, follow_up.window_last, len(follow_up.times)
    if follow_up.n_strata == 1:
        return SlotRanges(first, last, size), follow_up.event_time
    offset = (follow_up.strata * size)[follow_up.window_subject]
    keys = offset[follow_up.event_window] + follow_up.event_time
    if follow_up.n_strata * size > 16 * len(keys):
        slots, event_slot = np.unique(keys, return_inverse=True)
        first, last = slots.searchsorted(offset + first), slots.searchsorted(offset + last)
        return SlotRanges(first, last, len(slots)), event_slot
    # With few strata, a table of every stratum and time is quicker than sorting.
    rank = np.zeros(follow_up.n_strata * size + 1, dtype=np.int32)
    rank[keys + 1] = 1
    np.cumsum(rank, dtype=np.int32, out=rank)
    first, last, event_slot = (
        rank.take(places).astype(np.int64) for places in (offset + first, offset + last, keys)
    )
    return SlotRanges(first, last, int(rank[-1])), event_slot
