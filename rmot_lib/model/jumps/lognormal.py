"""Rough Heston with independent lognormal jumps: the truth behind the sample market."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.model import arguments
from rmot_lib.model.heston.rough_heston import RoughHeston
from rmot_lib.model.interfaces import Normals
from rmot_lib.model.jumps.arrivals import summed_jumps
from rmot_lib.runtime.devices import PRECISE

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_CUTOFF_IN_JUMP_SDS = 6.5


@dataclass(frozen=True)
class JumpModel:
    """Jumps arrive `intensity` times a year, each adding a normal(`mean`, `sd`) to log S."""

    diffusion: RoughHeston
    intensity: float
    mean: float
    sd: float

    limits: ClassVar = {"intensity": (0, 50), "mean": (-1, 1), "sd": (0.005, 1)}

    def __post_init__(self) -> None:
        if not (self.intensity >= 0 and self.sd > 0 and np.isfinite(self._compensator)):
            raise InputError("Jumps need an intensity of zero or more, a mean, and a positive sd.")

    def cumulant(self, moments: ArrayLike, maturity: float) -> torch.Tensor:
        """log E[(S_T/F)^p] for real or complex p."""
        p = arguments.moments_array(moments)
        jumps = self.intensity * np.expm1(self.mean * p + self.sd**2 * p**2 / 2)
        added = PRECISE.tensor(maturity * (jumps - self._compensator * p))
        return self.diffusion.cumulant(p, maturity) + added

    def critical_moments(self, maturity: float) -> tuple[float, float]:
        """The diffusion's, since normal jumps have every moment."""
        return self.diffusion.critical_moments(maturity)

    def log_spots(self, times: Array, normals: Normals) -> torch.Tensor:
        """log(S/F) along paths, as `SimulatingModel` describes."""
        diffusion = self.diffusion.log_spots(times, normals)
        elapsed = diffusion.new_tensor(times[1:, None])
        jumps = summed_jumps(self.intensity * elapsed, lambda z: self.mean + self.sd * z, normals)
        return diffusion + jumps - self._compensator * elapsed

    def otm_price(self, strikes: ArrayLike, maturities: ArrayLike) -> Array:
        """Puts below the forward and calls from it up, in units of it, to about 1e-8.

        Paths with no jump are priced by the diffusion. On the others the jumps damp the
        characteristic function, so Lewis's integral needs only low frequencies.
        """
        strikes, maturities = np.broadcast_arrays(
            np.asarray(strikes, float), np.asarray(maturities, float)
        )
        calm = np.exp(-self.intensity * maturities)
        drift = np.exp(-self._compensator * maturities)
        # E[min(S, K)] is the forward less the call, and the strike less the put.
        shifted = strikes / drift
        capped = np.minimum(shifted, 1) - self.diffusion.otm_price(shifted, maturities).numpy()
        capped = np.array(capped * calm * drift)
        for maturity in np.unique(maturities):
            own = maturities == maturity
            capped[own] += self._capped_after_jumps(strikes[own], float(maturity))
        return np.maximum(np.minimum(strikes, 1) - capped, 0.0)

    @property
    def _compensator(self) -> float:
        return self.intensity * float(np.expm1(self.mean + self.sd**2 / 2))

    def _capped_after_jumps(self, strikes: Array, maturity: float) -> Array:
        """E[min(S, K); at least one jump]."""
        top = np.arcsinh(_CUTOFF_IN_JUMP_SDS / self.sd)
        frequencies = np.sinh(top * (_NODES + 1) / 2)
        weights = _WEIGHTS * top / 2 * np.hypot(1, frequencies)
        moments = 0.5 + 1j * frequencies
        one_jump = np.exp(self.mean * moments + self.sd**2 * moments**2 / 2)
        cumulant = self.diffusion.cumulant(moments, maturity).numpy()
        transform = np.exp(cumulant - (self._compensator * moments + self.intensity) * maturity)
        transform *= np.expm1(self.intensity * maturity * one_jump)
        waves = np.exp(-1j * np.outer(np.log(strikes), frequencies))
        return (
            np.sqrt(strikes)
            / np.pi
            * (waves @ (transform * weights / (frequencies**2 + 0.25))).real
        )
