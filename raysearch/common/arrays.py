"""Names for the array types used in annotations."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array on the host."""

Real: TypeAlias = Any
"""A float, or an array of floats that broadcasts with the other arguments."""
