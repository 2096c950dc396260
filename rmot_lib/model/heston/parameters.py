"""The six parameters of rough Heston, and their domain."""

import math
from dataclasses import dataclass, fields
from typing import ClassVar

from rmot_lib.errors import InputError


@dataclass(frozen=True)
class Parameters:
    """`vol_of_vol` is σ, which the paper writes as κν; `theta` is its V∞."""

    hurst: float
    vol_of_vol: float
    rho: float
    v0: float
    kappa: float
    theta: float

    limits: ClassVar = {
        "hurst": (0.02, 0.5),
        "vol_of_vol": (0.01, 10),
        "rho": (-0.99, 0.95),
        "v0": (1e-4, 20),
        "kappa": (0.01, 20),
        "theta": (1e-4, 20),
    }

    def __post_init__(self) -> None:
        for name in PARAMETER_NAMES:
            value = getattr(self, name)
            try:
                number = float(value)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number, not {value!r}") from None
            description, holds = _DOMAINS[name]
            if not (math.isfinite(number) and holds(number)):
                raise InputError(f"{name} must be {description}, not {number}")
            object.__setattr__(self, name, number)

    @property
    def alpha(self) -> float:
        """The order of the fractional integral, H + ½."""
        return self.hurst + 0.5

    @property
    def precisions(self) -> dict[str, float]:
        """The standard errors at which estimates stop saying much.

        That of H is the paper's 0.05. Each is about half of what it varies by in markets.
        """
        levels = {"v0": self.v0 / 2, "theta": max(self.theta, self.v0) / 2}
        return {"hurst": 0.05, "vol_of_vol": 0.15, "rho": 0.25, "kappa": 1.0} | levels

    @property
    def nu(self) -> float:
        """The paper's ν = σ/κ."""
        return self.vol_of_vol / self.kappa if self.kappa else math.inf


PARAMETER_NAMES = tuple(field.name for field in fields(Parameters))

_DOMAINS = {
    "hurst": ("in (0, 0.5]", lambda x: 0 < x <= 0.5),
    "vol_of_vol": ("zero or positive", lambda x: x >= 0),
    "rho": ("in (-1, 1)", lambda x: -1 < x < 1),
    "v0": ("positive", lambda x: x > 0),
    "kappa": ("zero or positive", lambda x: x >= 0),
    "theta": ("zero or positive", lambda x: x >= 0),
}
