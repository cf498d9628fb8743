"""A category in which nobody has an event, so that its coefficient has no finite estimate."""

from lifelines.exceptions import ConvergenceWarning

from rqr_plugin.arrays import Ints
from rqr_plugin.data.design.identifiability import groups
from rqr_plugin.data.design.matrix import Design
from rqr_plugin.exceptions import listed, warn


def warn_of_groups_without_events(design: Design, counts: Ints) -> None:
    """Name the groups whose subjects all have a count of 0."""
    empty = [name for name, members in groups(design).items() if not counts[members].any()]
    if empty:
        warn(
            f"There are no events in the group with {listed(empty, 20)}. Its risk cannot be told "
            "from zero, so coefficients that compare it with others are arbitrary, however "
            "large. Merge it with another group or leave it out.",
            ConvergenceWarning,
        )
