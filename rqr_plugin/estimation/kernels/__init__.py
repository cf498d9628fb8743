"""Compiled code that more than one file uses. It imports nothing else of the estimator."""
