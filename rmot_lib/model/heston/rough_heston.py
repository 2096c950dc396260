"""The rough Heston model of El Euch and Rosenbaum (2019), the paper's Definition 2.1."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.devices import PRECISE, Device, Placement, batch_placement
from rmot_lib.errors import InputError
from rmot_lib.model import black
from rmot_lib.model.fourier.search import UNDERFLOW, log_values
from rmot_lib.model.heston import explosion
from rmot_lib.model.heston.cumulant import cumulants
from rmot_lib.model.heston.forward_variance import forward_variance
from rmot_lib.model.heston.parameters import PARAMETER_NAMES, Parameters


@dataclass(frozen=True)
class RoughHeston(Parameters):
    """dS = S√V dW, V = V₀ + I^α[κ(θ − V) dt + σ√V dB], with α = H + ½ and d⟨W, B⟩ = ρ dt.

    Strikes are K/F, maturities are in years, and prices are undiscounted and in units of the
    forward F. Arguments are array-likes that broadcast. Results are float64 tensors on the CPU;
    with `device`, prices are computed and returned in float32 there.

    >>> model = RoughHeston(hurst=0.1, vol_of_vol=0.3, rho=-0.7, v0=0.03, kappa=0.3, theta=0.04)
    >>> model.call([0.9, 1.0, 1.1], [[0.25], [1.0]]).shape
    torch.Size([2, 3])
    """

    def call(
        self, strikes: ArrayLike, maturities: ArrayLike, *, device: Device | None = None
    ) -> torch.Tensor:
        """E[(S_T − K)⁺]."""
        return self._price(strikes, maturities, 1, device)

    def put(
        self, strikes: ArrayLike, maturities: ArrayLike, *, device: Device | None = None
    ) -> torch.Tensor:
        """E[(K − S_T)⁺]."""
        return self._price(strikes, maturities, -1, device)

    def otm_price(
        self, strikes: ArrayLike, maturities: ArrayLike, *, device: Device | None = None
    ) -> torch.Tensor:
        """The put below the forward, the call at and above it."""
        return self._price(strikes, maturities, 0, device)

    def implied_vol(self, strikes: ArrayLike, maturities: ArrayLike) -> torch.Tensor:
        """Black volatilities, also where the price is too small for a float."""
        strikes, maturities = _broadcast(_positive("strikes", strikes), _times(maturities))
        log_strikes = np.log(strikes).ravel()
        log_prices = log_values(self, log_strikes, maturities.ravel()).values
        total = black.total_vol_of_log_price(
            PRECISE.tensor(log_strikes), PRECISE.tensor(log_prices)
        )
        return total.view(strikes.shape) / PRECISE.tensor(np.sqrt(maturities))

    def jacobian(self, strikes: ArrayLike, maturities: ArrayLike) -> torch.Tensor:
        """Exact derivatives of a call or put in the six parameters, in order on a new last axis."""
        strikes, maturities = _broadcast(_positive("strikes", strikes), _times(maturities))
        log_strikes = np.log(strikes).ravel()
        found = log_values(self, log_strikes, maturities.ravel(), gradient=True, floor=UNDERFLOW)
        jacobian = np.exp(found.values)[:, None] * found.gradient
        return PRECISE.tensor(jacobian.reshape(*strikes.shape, len(PARAMETER_NAMES)))

    def density(self, log_moneyness: ArrayLike, maturity: ArrayLike) -> torch.Tensor:
        """The density of log(S_T/F)."""
        points, maturity = _broadcast(_finite("log_moneyness", log_moneyness), _times(maturity))
        found = log_values(self, points.ravel(), maturity.ravel(), density=True, floor=UNDERFLOW)
        return PRECISE.tensor(np.exp(found.values).reshape(points.shape))

    def characteristic_function(self, u: ArrayLike, maturity: float) -> torch.Tensor:
        """E[exp(iu·log(S_T/F))]."""
        return self.cumulant(1j * PRECISE.tensor(u), maturity).exp()

    def cumulant(self, moments: ArrayLike, maturity: float) -> torch.Tensor:
        """log E[(S_T/F)^p] for real or complex p; infinite beyond a critical moment."""
        given = PRECISE.tensor(moments).detach().numpy()
        _finite("moments", np.abs(given))
        values = cumulants(self, given.ravel() + 0j, _one_time(maturity)).reshape(given.shape)
        return PRECISE.tensor(values if np.iscomplexobj(given) else values.real)

    def critical_moments(self, maturity: float) -> tuple[float, float]:
        """The ends of the interval of p with E[S_T^p] finite, which are the tails' exponents."""
        return explosion.critical_moments(self, _one_time(maturity))

    def forward_variance(self, times: ArrayLike) -> torch.Tensor:
        """E[V_t]."""
        return PRECISE.tensor(forward_variance(self, _positive("times", times, zero=True)))

    def _price(
        self, strikes: ArrayLike, maturities: ArrayLike, side: int, device: Device | None
    ) -> torch.Tensor:
        placement: Placement = PRECISE if device is None else batch_placement(device)
        strikes = _positive("strikes", strikes, zero=True)
        strikes, maturities = _broadcast(strikes, _positive("maturities", maturities, zero=True))
        prices = np.array(np.maximum(side * (1 - strikes), 0))
        live = (strikes > 0) & (maturities > 0)
        found = log_values(
            self, np.log(strikes[live]), maturities[live], floor=UNDERFLOW, placement=placement
        )
        prices[live] += np.exp(found.values)
        return placement.tensor(prices)


def vols_and_jacobian(model: Parameters, strikes: Array, maturities: Array) -> tuple[Array, Array]:
    """Implied vols at flat arrays of points, and their derivatives in the six parameters."""
    log_strikes = PRECISE.tensor(np.log(strikes))
    found = log_values(model, log_strikes.numpy(), maturities, gradient=True)
    total = black.total_vol_of_log_price(log_strikes, PRECISE.tensor(found.values))
    by_log_price = black.price_over_vega(log_strikes.abs(), total).numpy()
    root = np.sqrt(maturities)
    return total.numpy() / root, found.gradient * (by_log_price / root)[:, None]


def _finite(name: str, values: ArrayLike) -> Array:
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu().numpy()
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {array[~np.isfinite(array)][0]}")
    return array


def _positive(name: str, values: ArrayLike, zero: bool = False) -> Array:
    array = _finite(name, values)
    if (array < 0 if zero else array <= 0).any():
        raise InputError(f"{name} must be {'zero or ' * zero}positive, not {array.min()}")
    return array


def _times(maturities: ArrayLike) -> Array:
    return _positive("maturities", maturities)


def _one_time(maturity: float) -> float:
    array = _positive("maturity", maturity)
    if array.size != 1:
        raise InputError(f"maturity must be one number, not {array.size}")
    return float(array.item())


def _broadcast(points: Array, maturities: Array) -> tuple[Array, ...]:
    try:
        return tuple(np.broadcast_arrays(points, maturities))
    except ValueError:
        raise InputError(
            f"shapes {points.shape} and {maturities.shape} do not broadcast: for a surface, give "
            "the maturities as a column"
        ) from None
