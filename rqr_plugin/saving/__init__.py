"""The saved state of a fitter: dicts, lists, numbers, text and NumPy arrays, and nothing else.

No class of this package, pandas or formulaic is stored, so any of them can change without
breaking a saved model.
"""
