"""Names for the array types used in annotations."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array on the host."""

DeviceArray: TypeAlias = Any
"""An array where the kernels run: NumPy for the CPU back end, CuPy for the GPU."""

Real: TypeAlias = Any
"""A float, or an array of floats that broadcasts with the other arguments."""
