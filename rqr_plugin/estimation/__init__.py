"""The estimator on arrays: baseline, posterior, weighted step and iteration."""
