"""The six parameters of rough Heston, and their domain."""

import math
from dataclasses import dataclass, fields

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
