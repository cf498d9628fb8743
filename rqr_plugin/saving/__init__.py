"""The saved state of a fitter, and the migrations from older formats."""
