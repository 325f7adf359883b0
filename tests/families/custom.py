"""Families as a user would write them."""

import numpy as np
from scipy import special

from skrobust import Family, Parameter


class LogLogistic(Family):
    parameters = (Parameter("shape", lower=0), Parameter("scale", role="scale"))

    def support(self, shape, scale):
        return 0.0, np.inf

    def logpdf(self, x, shape, scale):
        u = shape * np.log(x / scale)
        return np.log(shape / x) + special.log_expit(u) + special.log_expit(-u)

    def cdf(self, x, shape, scale):
        return special.expit(shape * np.log(x / scale))


class MeanAndVariance(Family):
    """The normal, with neither parameter declared to carry the data's unit."""

    parameters = (Parameter("mean"), Parameter("variance", lower=0))

    def logpdf(self, x, mean, variance):
        return -((x - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2

    def cdf(self, x, mean, variance):
        return special.ndtr((x - mean) / np.sqrt(variance))


class Kumaraswamy(Family):
    parameters = (Parameter("a", lower=0), Parameter("b", lower=0))

    def support(self, a, b):
        return 0.0, 1.0

    def logpdf(self, x, a, b):
        return np.log(a * b) + (a - 1) * np.log(x) + (b - 1) * np.log1p(-(x**a))

    def cdf(self, x, a, b):
        return -np.expm1(b * np.log1p(-(x**a)))


class SkewLogistic(Family):
    parameters = (
        Parameter("c", lower=0),
        Parameter("centre", role="location"),
        Parameter("width", role="scale"),
    )

    def logpdf(self, x, c, centre, width):
        z = (x - centre) / width
        return np.log(c / width) + c * special.log_expit(z) + special.log_expit(-z)

    def cdf(self, x, c, centre, width):
        return special.expit((x - centre) / width) ** c


class Geometric(Family):
    """The number of failures before the first success."""

    parameters = (Parameter("p", 0, 1),)
    discrete = True

    def logpdf(self, x, p):
        return np.log(p) + x * np.log1p(-p)

    def cdf(self, x, p):
        return -np.expm1((x + 1) * np.log1p(-p))


class Stretched(Family):
    """The Weibull scale family, with its power as a setting of the instance."""

    parameters = (Parameter("scale", role="scale"),)

    def __init__(self, power):
        self.power = power

    def support(self, scale):
        return 0.0, np.inf

    def logpdf(self, x, scale):
        power = float(self.power)
        return np.log(power / x) + power * np.log(x / scale) - (x / scale) ** power

    def cdf(self, x, scale):
        return -np.expm1(-((x / scale) ** float(self.power)))
