"""Names for the kinds of array in use."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.integer]
type Complexes = NDArray[np.complex128]
type Flags = NDArray[np.bool_]
