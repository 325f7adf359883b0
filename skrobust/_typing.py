"""Type aliases shared by all layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# Left without a dtype: NumPy's stubs lose track of it in most expressions.
Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = slice | NDArray[Any]
