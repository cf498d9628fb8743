"""Simulated worlds, the real data sets, and what the scripts share."""
