"""A listed code that never occurs, which may be misspelt so that its events are lost."""

from rqr_plugin.data.columns.events import is_listed
from rqr_plugin.data.columns.values import Column, EventCoding
from rqr_plugin.exceptions import listed, warn


def warn_of_unused_codes(column: Column, coding: EventCoding, argument: str) -> None:
    """Warn of the codes in ``coding`` that the column lacks. ``argument`` is where they came."""
    if isinstance(coding, str):
        return
    if unused := [code for code in coding if not any(is_listed(v, [code]) for v in column.values)]:
        warn(
            f"{argument} lists {listed(unused)}, which column {column.name!r} never has. "
            f"Check the spelling against its values: {listed(column.values, 12)}."
        )
