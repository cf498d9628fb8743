"""Numbers that a fitted model gives for new subjects."""
