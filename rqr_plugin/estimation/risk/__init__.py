"""A subject's distribution of risk, before and after its count is seen."""
