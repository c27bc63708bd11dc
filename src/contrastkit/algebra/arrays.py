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
