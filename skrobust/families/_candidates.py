"""The families among which ``family="auto"`` chooses."""

from skrobust.families._model import Model

AUTO = "auto"
# In place of a family, for a column whose values are labels and not quantities.
CODES = "codes"
# The family of a response with two labels.
TWO_LABELS = "binomial"

# The beta is left out, since its support would make the choice depend on the unit. The
# cheap ones come first, so that the searches for the others can be given up early.
USUAL = (
    *("normal", "lognormal", "exponential", "weibull", "poisson"),
    *("gamma", "negative_binomial", "gev", "student_t"),
)

# Prior odds in units of BIC, for families that the data cannot tell apart. Whole
# numbers speak for counts: 6 is "strong" evidence on the scale of Kass and Raftery
# (1995), Bayes factors.
_FOR_COUNTS = 6.0
# Every skewed family comes close to the normal, so it takes "positive" evidence.
_FOR_NORMAL = 2.0


def head_start(model: Model) -> float:
    """Return the log prior odds of a family, doubled, to be taken off its BIC."""
    if model.base.discrete:
        return _FOR_COUNTS
    return _FOR_NORMAL * (model.base.name == "normal")
