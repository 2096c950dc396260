"""A base class that turns a cumulant into prices, implied vols and densities."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from rmot_lib.devices import PRECISE, Device, batch_placement
from rmot_lib.model import arguments, black
from rmot_lib.model.fourier.search import UNDERFLOW, log_values


class FourierModel(ABC):
    """Define `cumulant` and `critical_moments`, and the other methods follow.

    Strikes are K/F, maturities are in years, and prices are undiscounted and in units of the
    forward F. Arguments are array-likes that broadcast. Results are float64 tensors on the CPU;
    with `device`, prices are computed and returned in float32 there.
    """

    @abstractmethod
    def cumulant(self, moments: Any, maturity: float) -> Any:
        """log E[(S_T/F)^p] at each p of a complex NumPy array."""

    @abstractmethod
    def critical_moments(self, maturity: float) -> tuple[float, float]:
        """The ends of the interval of real p on which the cumulant is finite."""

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
        strikes, maturities = _points(strikes, maturities)
        log_strikes = np.log(strikes).ravel()
        log_prices = log_values(self, log_strikes, maturities.ravel()).values
        total = black.total_vol_of_log_price(
            PRECISE.tensor(log_strikes), PRECISE.tensor(log_prices)
        )
        return total.view(strikes.shape) / PRECISE.tensor(np.sqrt(maturities))

    def jacobian(self, strikes: ArrayLike, maturities: ArrayLike) -> torch.Tensor:
        """Derivatives of a call or put in the parameters, in order on a new last axis."""
        strikes, maturities = _points(strikes, maturities)
        log_strikes = np.log(strikes).ravel()
        found = log_values(self, log_strikes, maturities.ravel(), gradient=True, floor=UNDERFLOW)
        jacobian = np.exp(found.values)[:, None] * found.gradient
        return PRECISE.tensor(jacobian.reshape(*strikes.shape, jacobian.shape[1]))

    def density(self, log_moneyness: ArrayLike, maturity: ArrayLike) -> torch.Tensor:
        """The density of log(S_T/F)."""
        points, maturity = arguments.broadcast(
            arguments.finite("log_moneyness", log_moneyness),
            arguments.positive("maturities", maturity),
        )
        found = log_values(self, points.ravel(), maturity.ravel(), density=True, floor=UNDERFLOW)
        return PRECISE.tensor(np.exp(found.values).reshape(points.shape))

    def characteristic_function(self, u: ArrayLike, maturity: float) -> torch.Tensor:
        """E[exp(iu·log(S_T/F))]."""
        return PRECISE.tensor(self.cumulant(1j * arguments.moments_array(u), maturity)).exp()

    def _price(
        self, strikes: ArrayLike, maturities: ArrayLike, side: int, device: Device | None
    ) -> torch.Tensor:
        placement = PRECISE if device is None else batch_placement(device)
        strikes, maturities = _points(strikes, maturities, zero=True)
        prices = np.array(np.maximum(side * (1 - strikes), 0))
        live = (strikes > 0) & (maturities > 0)
        found = log_values(
            self, np.log(strikes[live]), maturities[live], floor=UNDERFLOW, placement=placement
        )
        prices[live] += np.exp(found.values)
        return placement.tensor(prices)


def _points(strikes: Any, maturities: Any, zero: bool = False) -> tuple[np.ndarray, ...]:
    return arguments.broadcast(
        arguments.positive("strikes", strikes, zero),
        arguments.positive("maturities", maturities, zero),
    )
