"""The reasons for which a column's fit is refused, missing or doubtful."""


class Doubt:
    """One bit for each reason. Pickles hold the values, so they never change.

    These are plain integers, since NumPy is slow to combine an enum with an array.
    """

    # These refuse the whole fit.
    INFINITE = 1 << 0
    MOSTLY_OUTSIDE = 1 << 1
    HUGE_COUNTS = 1 << 2
    # These leave a column without an ordinary estimate.
    TOO_FEW = 1 << 3
    CONSTANT = 1 << 4
    IRREGULAR = 1 << 5
    FAILED = 1 << 6
    # These come with an estimate.
    OUTSIDE = 1 << 7
    FRACTIONAL = 1 << 8
    TIED = 1 << 9
    AT_LIMIT = 1 << 10
    FAR_START = 1 << 11
    START_UNCONVERGED = 1 << 12
    CURVE_UNCONVERGED = 1 << 13
