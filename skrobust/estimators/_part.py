"""The checked fit of one family to some columns."""

from dataclasses import replace
from typing import NamedTuple

from skrobust._typing import Array
from skrobust.data._intervals import IntervalSample
from skrobust.data._labels import Labels
from skrobust.data._sample import Sample
from skrobust.reporting._censoring_messages import refuse_entry, refuse_one_sided
from skrobust.reporting._messages import refuse
from skrobust.univariate._checks import assess
from skrobust.univariate._fit import Settings
from skrobust.univariate._rejection import Outcome, fit_sample
from skrobust.univariate.starts._start import find_start, for_columns


class LabelledSample(NamedTuple):
    """The data, with what an error message says of them."""

    sample: Sample
    labels: Labels
    weighted: bool


def fit_part(
    table: LabelledSample,
    columns: Array,
    settings: Settings,
    *,
    diagnose: bool = True,
    needed: bool = True,
) -> Outcome:
    """Fit one family to some columns, and check it.

    It is an error if all of a table is left without a fit that is ``needed``.
    """
    sample, labels, weighted = table
    model, whole = settings.problem.model, len(columns) == labels.width
    sample = sample.select(columns)
    if not whole:
        settings = replace(settings, start=for_columns(settings.start, columns))
    if isinstance(sample, IntervalSample):
        refuse_entry(model, labels.select(columns), sample)
        sample = sample.simplest(model)
    if model.recorded:
        sample = sample.as_recorded(model)
    if isinstance(sample, IntervalSample) and sample.entry is not None:
        start = find_start(sample, model, settings.start).start
        sample = sample.judged_by(model, start.params)
    outcome = fit_sample(sample, settings, diagnose=diagnose)
    if whole and needed:
        refuse_one_sided(model, labels, sample, outcome.first_pass)
    refuse(
        model,
        labels.select(columns),
        outcome.first_pass,
        weighted=weighted,
        whole=whole and needed,
    )
    return assess(sample, settings, outcome, diagnose=diagnose)
