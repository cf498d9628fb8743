"""Studies of bias, coverage, size and prediction, on simulated and real data."""
