"""The rough Heston model of El Euch and Rosenbaum (2019), the paper's Definition 2.1."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.model import arguments
from rmot_lib.model.fields import plain
from rmot_lib.model.heston.affine import AffineModel
from rmot_lib.model.heston.cumulant import RiccatiTransform
from rmot_lib.model.heston.equation import Equation
from rmot_lib.model.heston.forward_variance import forward_variance
from rmot_lib.model.heston.parameters import PARAMETER_NAMES, Parameters
from rmot_lib.model.interfaces import Normals
from rmot_lib.model.simulation.rough import rough_log_spots
from rmot_lib.runtime.devices import PRECISE


@dataclass(frozen=True)
class RoughHeston(Parameters, AffineModel):
    """dS = S√V dW, V = V₀ + I^α[κ(θ − V) dt + σ√V dB], with α = H + ½ and d⟨W, B⟩ = ρ dt.

    Strikes are K/F, maturities are in years, and prices are undiscounted and in units of the
    forward F. Arguments are array-likes that broadcast. Results are float64 tensors on the CPU;
    with `device`, prices are computed and returned in float32 there.

    Parameters may be tensors, which broadcast with strikes and maturities. Prices and implied vols
    then keep their device and type, and carry gradients in all three.

    >>> model = RoughHeston(hurst=0.1, vol_of_vol=0.3, rho=-0.7, v0=0.03, kappa=0.3, theta=0.04)
    >>> model.call([0.9, 1.0, 1.1], [[0.25], [1.0]]).shape
    torch.Size([2, 3])
    """

    _equation: ClassVar = Equation
    _core: ClassVar = PARAMETER_NAMES

    def cumulant(self, moments: ArrayLike, maturity: float) -> torch.Tensor:
        """log E[(S_T/F)^p] for real or complex p; infinite beyond a critical moment."""
        return self.fast_transform().cumulant(moments, maturity)

    def critical_moments(self, maturity: float) -> tuple[float, float]:
        """The ends of the interval of p with E[S_T^p] finite, which are the tails' exponents."""
        return self.fast_transform().critical_moments(arguments.one_time(maturity))

    def forward_variance(self, times: ArrayLike) -> torch.Tensor:
        """E[V_t]."""
        checked = arguments.positive("times", times, zero=True)
        return PRECISE.tensor(forward_variance(plain(self), checked))

    def log_spots(self, times: Array, normals: Normals) -> torch.Tensor:
        """log(S/F) along paths, as `SimulatingModel` describes."""
        return rough_log_spots(plain(self), times, normals)[0]

    def fast_transform(self) -> RiccatiTransform:
        """The characteristic function of many maturities at once, with exact derivatives."""
        return RiccatiTransform(plain(self))
