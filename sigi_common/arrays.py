"""Names for the array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]  # always binary64, but numpy's linalg does not say so
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
