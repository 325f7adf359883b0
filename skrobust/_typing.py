"""Type aliases shared by all layers."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

# Left without a dtype: NumPy's stubs lose track of it in most expressions.
Array: TypeAlias = NDArray[Any]
# What selects rows of an array.
Indexer: TypeAlias = slice | Array
# Results whose type follows the input. As unions, every use of them would need a cast.
PerColumn: TypeAlias = Any  # a float for one sample, and an array for a table
PerRow: TypeAlias = Any  # an array, a data frame by set_output, or lazy for Dask

# A family's parameter or result: a number, or an array that broadcasts with the data.
Value: TypeAlias = Any

ScipyDistribution: TypeAlias = stats.rv_continuous | stats.rv_discrete
Frozen: TypeAlias = stats.distributions.rv_frozen

Eps: TypeAlias = float | tuple[float, float]
Fixed: TypeAlias = Mapping[str, float] | None
Arguments: TypeAlias = Mapping[str, Any]  # an estimator's, by name
Rng: TypeAlias = np.random.RandomState | np.random.Generator
Seed: TypeAlias = int | Rng | None
StartLike: TypeAlias = (
    Literal["cvm", "kolmogorov", "quantile"]
    | Mapping[str, ArrayLike]
    | Callable[[Array], Mapping[str, float]]
)
