"""Names for the things that the Array API standard gives no common type."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = Any  # in any library, on any device
Namespace: TypeAlias = Any
HostArray: TypeAlias = NDArray[Any]
