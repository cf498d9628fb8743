"""The proportional intensity model and the nonparametric mean, to set beside the curves."""
