"""Rough Heston with crashes, rallies and a term structure: the prior that fits markets."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.model import arguments
from rmot_lib.model.fields import SETTING, plain
from rmot_lib.model.heston.affine import AffineModel
from rmot_lib.model.heston.parameters import DOMAINS, POSITIVE, check_domains, checked
from rmot_lib.model.heston.rough_heston import RoughHeston
from rmot_lib.model.interfaces import Normals
from rmot_lib.model.jumps.arrivals import exponentials, summed_jumps
from rmot_lib.model.jumps.equation import JumpEquation
from rmot_lib.model.jumps.transform import JumpTransform
from rmot_lib.model.simulation.rough import rough_log_spots
from rmot_lib.runtime.devices import PRECISE

_DOMAINS = {name: domain for name, domain in DOMAINS.items() if name != "theta"} | {
    "crash_share": ("in [0, 1)", lambda x: (x >= 0) & (x < 1)),
    "crash_rate": POSITIVE,
    "rally_share": DOMAINS["kappa"],
    "rally_rate": ("above 1", lambda x: x > 1),
}


@dataclass(frozen=True)
class RoughJumps(AffineModel):
    """Rough Heston with θ = V₀, two kinds of jump, and a clock of its own.

    Crashes lower log S by an exponential amount with mean 1/`crash_rate`. They arrive at a rate
    proportional to the variance V, and take over the share `crash_share` of it. Rallies raise
    log S by an exponential amount with mean 1/`rally_rate`, at a constant rate that adds
    `rally_share`·V₀ to the variance.

    The clock runs at `speed[i]` until `knots[i]` years, and at the last speed after that, so the
    forward variance is piecewise constant. With no knots and no jumps this is `RoughHeston`.
    Methods, and parameters that are tensors, work as they do there.

    >>> model = RoughJumps(0.1, 0.3, -0.7, 0.03, crash_share=0.2, knots=(0.1, 1), speed=(0.8, 1.2))
    >>> model.forward_variance([0.05, 0.5]).tolist()
    [0.024, 0.036]
    """

    hurst: Any
    vol_of_vol: Any
    rho: Any
    v0: Any
    kappa: Any = 0.0
    crash_share: Any = 0.0
    crash_rate: Any = 3.0
    rally_share: Any = 0.0
    rally_rate: Any = 12.0
    knots: tuple[float, ...] = field(default=(), metadata=SETTING)
    speed: tuple[Any, ...] = ()

    _equation: ClassVar = JumpEquation
    _core: ClassVar = tuple(_DOMAINS)

    def __post_init__(self) -> None:
        knots = arguments.positive("knots", self.knots)
        if knots.ndim != 1 or (np.diff(knots) <= 0).any():
            raise InputError(f"knots must be increasing times in years, not {self.knots}")
        if not hasattr(self.speed, "__len__") or len(self.speed) != len(knots):
            raise InputError(f"there must be one speed for each of the {len(knots)} knots")
        object.__setattr__(self, "knots", tuple(knots.tolist()))
        object.__setattr__(self, "speed", tuple(checked("speed", s, POSITIVE) for s in self.speed))
        check_domains(self, _DOMAINS)

    @property
    def alpha(self) -> Any:
        """The order of the fractional integral, H + ½."""
        return self.hurst + 0.5

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """The ranges that a calibration searches."""
        deviation = math.sqrt(self.v0)
        wildest = 80 if self.kappa else 16  # mean reversion offsets vol-of-vol
        shape = {"hurst": (0.02, 0.5), "vol_of_vol": (0.05 * deviation, wildest * deviation)}
        shape |= {"rho": (-0.95, 0.95), "v0": (1e-4, 20), "kappa": (0.01, 300)}
        jumps = {"crash_share": (0.01, 0.7), "crash_rate": (1, 25)}
        jumps |= {"rally_share": (1e-3, 1.5), "rally_rate": (3, 60)}
        return shape | jumps | dict.fromkeys(self._speed_names, (0.02, 50))

    @property
    def precisions(self) -> dict[str, float]:
        """The standard errors at which estimates stop saying much."""
        shape = {"hurst": 0.05, "vol_of_vol": math.sqrt(self.v0), "rho": 0.25, "kappa": 1.0}
        jumps = {"crash_share": 0.1, "crash_rate": 2.0, "rally_share": 0.1, "rally_rate": 6.0}
        return shape | jumps | dict.fromkeys(self._speed_names, 0.5)

    def cumulant(self, moments: ArrayLike, maturity: float) -> torch.Tensor:
        """log E[(S_T/F)^p] for real or complex p; infinite beyond a critical moment."""
        return self.fast_transform().cumulant(moments, maturity)

    def critical_moments(self, maturity: float) -> tuple[float, float]:
        """The ends of the interval of p with E[S_T^p] finite, which are the tails' exponents."""
        return self.fast_transform().critical_moments(arguments.one_time(maturity))

    def forward_variance(self, times: ArrayLike) -> torch.Tensor:
        """The rate at which the log contract, −2·E[log(S_t/F_t)], grows."""
        model = plain(self)
        speeds = model.speed_at(arguments.positive("times", times, zero=True))
        return PRECISE.tensor(model.v0 * (1 + model.rally_share) * speeds)

    def clock(self, times: Array) -> Array:
        """The model's own time at these calendar times."""
        if not self.knots:
            return times
        starts, speeds = np.array([0.0, *self.knots[:-1]]), np.array(plain(self).speed)
        spans = np.diff(starts, append=math.inf)
        return np.clip(np.asarray(times)[..., None] - starts, 0, spans) @ speeds

    def speed_at(self, times: Array) -> Array:
        speeds = np.array(plain(self).speed or [1.0])
        return speeds[np.searchsorted(self.knots[:-1], times)]

    @property
    def diffusion(self) -> RoughHeston:
        """The model without its jumps, on its own clock."""
        return RoughHeston(self.hurst, self.vol_of_vol, self.rho, self.v0, self.kappa, self.v0)

    def log_spots(self, times: Array, normals: Normals) -> torch.Tensor:
        """log(S/F) along paths, as `SimulatingModel` describes."""
        return self.paths(times, normals)[0]

    def paths(self, times: Array, normals: Normals) -> tuple[torch.Tensor, torch.Tensor]:
        """`log_spots`, and beside it the integral of V."""
        model, clock = plain(self), self.clock(times)
        share = JumpEquation.diffusive_share(model)
        log_spots, integrated = rough_log_spots(model.diffusion, clock, normals, share)
        down, up = model.crash_rate, model.rally_rate
        crashes = model.crash_share * down * (down + 1) / 2 * integrated
        log_spots += crashes / (down + 1) - summed_jumps(crashes, exponentials, normals) / down
        elapsed = log_spots.new_tensor(clock[1:, None])
        rallies = model.rally_share * model.v0 * up * (up - 1) / 2 * elapsed
        log_spots += summed_jumps(rallies, exponentials, normals) / up - rallies / (up - 1)
        return log_spots, integrated

    def fast_transform(self) -> JumpTransform:
        """The characteristic function of many maturities at once, with exact derivatives."""
        return JumpTransform(plain(self))

    def _durations(self, maturities: Any) -> list[Any]:
        edges = [0.0, *self.knots[:-1], math.inf] if self.knots else []
        # Each is written so that, at a knot, the maturity's derivative is that of one span only.
        return [
            (maturities.clip(max=end) - start) * (maturities > start)
            for start, end in pairwise(edges)
        ]

    @property
    def _speed_names(self) -> list[str]:
        return [f"speed_{place}" for place in range(1, len(self.knots) + 1)]
