"""The three data sets of Kohl, Ruckdeschel and Rieder (2010)."""

from importlib import resources

import numpy as np

from skrobust._typing import Array

__all__ = ["load_copper", "load_length_of_stay", "load_polonium"]


def _read(name: str, dtype: type) -> Array:
    with (resources.files(__name__) / "data" / f"{name}.csv").open() as file:
        return np.loadtxt(file, dtype=dtype, delimiter=",", skiprows=1)


def load_copper() -> Array:
    """Load 24 measurements of copper in wholemeal flour, in parts per million.

    They come from the Analytical Methods Committee (1989), as printed by Kohl,
    Ruckdeschel and Rieder (2010).

    Returns
    -------
    ndarray of shape (24,)

    Examples
    --------
    >>> from skrobust.datasets import load_copper
    >>> load_copper()[-3:].tolist()
    [3.77, 5.28, 28.95]
    """
    return _read("copper", float)


def load_length_of_stay() -> Array:
    """Load the days in hospital of 201 patients in Lausanne, in the year 2000.

    The data of the University Hospital of Lausanne were provided by A. Marazzi; see
    Ruffieux, Paccaud and Marazzi (2000). R's robustbase distributes them as ``los``.

    Returns
    -------
    ndarray of shape (201,)

    Examples
    --------
    >>> from skrobust.datasets import load_length_of_stay
    >>> load_length_of_stay().shape
    (201,)
    """
    return _read("length_of_stay", float)


def load_polonium() -> Array:
    """Load the counts of decays of polonium in 2,608 intervals, in rising order.

    Rutherford and Geiger (1910) recorded them. The frequencies are those printed by
    Kohl, Ruckdeschel and Rieder (2010).

    Returns
    -------
    ndarray of shape (2608,)

    Examples
    --------
    >>> from skrobust.datasets import load_polonium
    >>> round(float(load_polonium().mean()), 4)
    3.8715
    """
    return np.repeat(*_read("polonium", int).T)
