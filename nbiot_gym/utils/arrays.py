"""Array types that tell the dtype. Docstrings tell shapes and units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Complex64 = NDArray[np.complex64]
Complex128 = NDArray[np.complex128]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Ints16 = NDArray[np.int16]
Indices = NDArray[np.uint32]  # unsigned, which spares a kernel the test for negative ones
Words32 = NDArray[np.uint32]  # patterns of bits: a CRC's remainder, or a flag for each SIMD lane
Bools = NDArray[np.bool_]
Bits = NDArray[np.uint8]  # each element 0 or 1
Pixels = NDArray[np.uint8]  # (height, width, red green blue)
Bytes = NDArray[np.uint8]  # small whole numbers
Keys = NDArray[np.uint64]  # random words, see `rng`
Records = NDArray[np.void]  # a structured array, whose dtype the docstring names

Array = NDArray[Any]  # only where the dtype really varies
