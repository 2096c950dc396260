"""Models as a user would write them, and their prices in closed form."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import stats

from rmot_lib.model import FourierModel


@dataclass(frozen=True)
class BlackScholes:
    """It inherits nothing."""

    vol: float

    def cumulant(self, moments, maturity):
        return self.vol**2 * maturity * moments * (moments - 1) / 2

    def critical_moments(self, maturity):
        return -math.inf, math.inf

    def log_spots(self, times, normals):
        shocks = normals(len(times) - 1)
        variances = self.vol**2 * shocks.new_tensor(np.diff(times))[:, None]
        return (variances.sqrt() * shocks - variances / 2).cumsum(0)


@dataclass(frozen=True)
class Merton(FourierModel):
    vol: float
    intensity: float
    mean: float
    sd: float

    limits: ClassVar = {"vol": (0.01, 2), "intensity": (0, 20), "mean": (-1, 1), "sd": (0.01, 1)}

    def cumulant(self, moments, maturity):
        def growth(p):
            jump = np.exp(self.mean * p + (self.sd * p) ** 2 / 2)
            return (self.vol * p) ** 2 / 2 + self.intensity * (jump - 1)

        return maturity * (growth(moments) - moments * growth(1))

    def critical_moments(self, maturity):
        return -math.inf, math.inf


def lognormal_otm(strikes, deviation, forward=1.0):
    side = np.where(strikes >= 1, 1, -1)
    upper = np.log(forward / strikes) / deviation + deviation / 2
    cdf = stats.norm.cdf
    return side * (forward * cdf(side * upper) - strikes * cdf(side * (upper - deviation)))


def merton_otm(model, strikes, maturity):
    """Merton's (1976) series: a Black price for each number of jumps."""
    jumps = np.arange(120)[:, None]
    growth = model.mean + model.sd**2 / 2
    forwards = np.exp(jumps * growth - model.intensity * maturity * np.expm1(growth))
    deviations = np.sqrt(model.vol**2 * maturity + jumps * model.sd**2)
    chances = stats.poisson.pmf(jumps, model.intensity * maturity)
    return (chances * lognormal_otm(np.asarray(strikes), deviations, forwards)).sum(0)
