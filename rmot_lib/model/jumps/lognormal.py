"""Rough Heston with independent lognormal jumps: the truth behind the sample market."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.model import RoughHeston

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_CUTOFF_IN_JUMP_SDS = 6.5


@dataclass(frozen=True)
class JumpModel:
    """Jumps arrive `intensity` times a year, each adding a normal(`mean`, `sd`) to log S."""

    diffusion: RoughHeston
    intensity: float
    mean: float
    sd: float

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
