"""The reasons for which a column's fit is refused, missing or doubtful."""


class FitFlag:
    """One bit for each reason. Pickles hold the values, so they never change.

    These are plain integers, since NumPy is slow to combine an enum with an array.
    """

    # These refuse the whole fit.
    INFINITE = 1 << 0  # an infinite value
    HUGE_COUNTS = 1 << 2  # too large for floats to count
    # These leave a column without an ordinary estimate.
    MOSTLY_OUTSIDE = 1 << 1  # most values are off the support
    TOO_FEW = 1 << 3
    CONSTANT = 1 << 4
    IRREGULAR = 1 << 5  # the Fisher information is singular or infinite
    FAILED = 1 << 6
    NO_MAXIMUM = 1 << 23  # of the likelihood of censored values
    SHORT_TAIL = 1 << 29  # too few values beyond the threshold of a spliced tail
    # These come with an estimate.
    OUTSIDE = 1 << 7  # some values are off the support
    FRACTIONAL = 1 << 8  # some are off the grid
    TIED = 1 << 9  # most are equal
    AT_LIMIT = 1 << 10  # a shape has stopped at the end of its range
    FAR_START = 1 << 11
    START_UNCONVERGED = 1 << 12
    CURVE_UNCONVERGED = 1 << 13
    NOISY = 1 << 14  # constant up to rounding
    # The family does not describe the data, and then perhaps the likely cause.
    MISFIT = 1 << 15
    EXCESS_ZEROS = 1 << 16
    PILED_LOW = 1 << 17
    PILED_HIGH = 1 << 18
    LATE_START = 1 << 19
    OVERDISPERSED = 1 << 20
    COARSE = 1 << 21
    UNSUITED = 1 << 24  # nor does any other candidate
    # Pickles of release 0.2 may also hold 1 << 22, which has no meaning.
    NEGATIVE = 1 << 28  # values that are taken as real, though the family is positive
