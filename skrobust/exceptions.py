"""The warnings of this package."""

from sklearn.exceptions import ConvergenceWarning

__all__ = ["RMXConvergenceWarning", "RMXWarning"]


class RMXWarning(UserWarning):
    """A result is doubtful. The message names the columns, the cause and a remedy.

    Examples
    --------
    >>> import warnings
    >>> from skrobust import RMXEstimator, RMXWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", RMXWarning)
    ...     RMXEstimator().fit([3.0] * 6).params_.tolist()
    [3.0, 0.0]
    """


class RMXConvergenceWarning(RMXWarning, ConvergenceWarning):
    """An iteration stopped short of its tolerance.

    Examples
    --------
    >>> from skrobust import RMXConvergenceWarning, RMXWarning
    >>> issubclass(RMXConvergenceWarning, RMXWarning)
    True
    """
