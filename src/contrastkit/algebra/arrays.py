"""Names for the kinds of array that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
#: A NumPy array or a SciPy sparse matrix.
Matrix: TypeAlias = Any


def dense(matrix: Matrix) -> Floats:
    """The matrix as a NumPy array, copied only if it is sparse."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def unit_columns(size: int, places: Ints) -> Matrix:
    """Some columns of the identity matrix, as a sparse one."""
    parts = np.ones(len(places)), places, np.arange(len(places) + 1)
    return sparse.csc_matrix(parts, (size, len(places)))
