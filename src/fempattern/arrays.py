"""Names for the kinds of array in use."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.integer]
type Complexes = NDArray[np.complex128]
type Flags = NDArray[np.bool_]


def by_parts(linear: Callable[[Floats], Floats], x: NDArray[Any]) -> NDArray[Any]:
    """A real linear map, on values that may be complex."""
    return linear(x.real) + 1j * linear(x.imag) if np.iscomplexobj(x) else linear(x)
