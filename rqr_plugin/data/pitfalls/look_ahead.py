"""A covariate's new value, applied to the time before it changed."""

from collections.abc import Hashable, Sequence

from rqr_plugin.exceptions import listed, warn

# The key, in a converted frame's attrs, of the changing columns whose direction was not given.
NO_CARRY = "carry_not_given"


def warn_of_look_ahead(names: Sequence[Hashable]) -> None:
    """Warn of columns that `from_event_times` carried backward without being told to."""
    if names:
        warn(
            f"The values of {listed(map(repr, names))} change within a subject, and "
            "from_event_times applied each to the time before its row. If a row records a change, "
            'so that its values hold from its time on, the results are wrong: pass carry="forward" '
            'to from_event_times. If they describe the time up to the row, pass carry="backward".'
        )
