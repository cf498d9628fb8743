"""Small positive definite systems, solved inside kernels without waking BLAS threads."""

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.compiled import helper


@helper
def solve_in_place(matrix: Floats, vector: Floats, size: int) -> None:
    """Overwrite ``vector`` with the solution, given the lower triangle of ``matrix``.

    Only the leading ``size`` rows count. The triangle is overwritten with its factor.
    """
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = value / matrix[j, j]
            else:
                # Rounding can take a pivot of a nearly singular matrix below zero.
                floor = 1e-14 * matrix[i, i] + 1e-100
                matrix[i, i] = np.sqrt(value if value > floor else floor)
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]
