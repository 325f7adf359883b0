"""The result for a sample in groups, which were fitted in batches of like size."""

from dataclasses import replace

import numpy as np

from skrobust._batches import concatenate
from skrobust.data._groups import GroupedSample
from skrobust.influence._curves import Curves
from skrobust.univariate._result import Part, Result


def join_batches(result: Result, sample: GroupedSample) -> Result:
    """Return a part for each family, whose missing values leave out the padding."""
    by_family: dict[int, list[Part]] = {}
    for part in result.parts:
        by_family.setdefault(id(part.curves.model.family), []).append(part)
    parts, missing = [], sample.count_missing()
    for batches in by_family.values():
        positions, fits, curves = zip(*batches, strict=True)
        columns = np.concatenate(positions)
        params = np.concatenate([one.params for one in curves])
        solution = concatenate([one.solution for one in curves])
        fit = concatenate(fits)._replace(missing=missing[columns])
        part = Part(columns, fit, Curves(curves[0].problem, params, solution))
        parts.append(part.select(columns.argsort()))
    return replace(result, parts=parts)
