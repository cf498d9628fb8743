"""Sizes past which a request is a mistake, refused before any memory is set aside."""

MAX_QUANTILES = 999  # quantiles in one fit
MAX_COVARIATES = 200
MAX_FORMULA_TERMS = 1_000  # at any stage of its expansion, since some may then be taken out
MAX_FORMULA_PRODUCTS = 40_000  # formed by one operator, repeats included
MAX_REPLICATES = 100_000
MAX_STORED_DRAWS = 200_000_000  # replicates × quantiles × coefficients
MAX_TOTAL_COUNT = 1_000_000_000  # of events, and of subjects, with frequency weights applied
MAX_SIMULATED_ROWS = 50_000_000
MAX_GRID_VALUES = 200_000_000  # subjects × grid cells × coefficients, for a grid solver
MAX_PREDICTIONS = 200_000_000  # times × subjects
MAX_UNPACKED_BYTES = 500_000_000  # of a compressed file
