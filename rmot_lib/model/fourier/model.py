"""A base class that turns a cumulant into prices, implied vols and densities."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from rmot_lib.model import arguments, black, gradients
from rmot_lib.model.fields import tensor_parameters
from rmot_lib.model.fourier.search import UNDERFLOW, log_values
from rmot_lib.model.points import Points
from rmot_lib.runtime.devices import PRECISE, Device, batch_placement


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
        if tensor_parameters(self) or gradients.wanted(strikes, maturities):
            points = Points.of(self, strikes, maturities, device=None, zero=False)
            if not len(points.owners):
                return points.strikes.view(points.shape)
            return (self._evaluate(points, vols=True) / points.maturities.sqrt()).view(points.shape)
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
        if tensor_parameters(self) or gradients.wanted(strikes, maturities):
            return self._tensor_price(Points.of(self, strikes, maturities, device, zero=True), side)
        placement = PRECISE if device is None else batch_placement(device)
        strikes, maturities = _points(strikes, maturities, zero=True)
        prices = np.array(np.maximum(side * (1 - strikes), 0))
        live = (strikes > 0) & (maturities > 0)
        found = log_values(
            self, np.log(strikes[live]), maturities[live], floor=UNDERFLOW, placement=placement
        )
        prices[live] += np.exp(found.values)
        return placement.tensor(prices)

    def _tensor_price(self, points: Points, side: int) -> torch.Tensor:
        strikes = points.given_strikes
        if not len(strikes):
            return strikes.view(points.shape)
        # At the money the call is the one out of the money, and the gradient must agree with that.
        in_the_money = strikes < 1 if side > 0 else strikes >= 1
        intrinsic = (side * (1 - strikes)).where(in_the_money, 0.0)
        return (self._evaluate(points, vols=False) * points.live + intrinsic).view(points.shape)

    def _evaluate(self, points: Points, vols: bool) -> torch.Tensor:
        """Out-of-the-money prices, or total vols, with gradients in strikes and maturities."""
        inputs = points.maturities, points.strikes.log()
        maturities, log_strikes = (values.detach().cpu().numpy().astype(float) for values in inputs)
        floor = -math.inf if vols else UNDERFLOW
        found = log_values(self, log_strikes, maturities, gradient=True, floor=floor)
        logs, slopes = PRECISE.tensor(found.values), PRECISE.tensor(found.partials[:, -2:])
        results: Any = logs.exp(), logs.exp()[:, None] * slopes
        if vols:
            results = black.total_vol_and_partials(PRECISE.tensor(log_strikes), logs, slopes)
        values, partials = map(points.placement.tensor, results)
        return gradients.attach(values, partials, inputs)


def _points(strikes: Any, maturities: Any, zero: bool = False) -> tuple[np.ndarray, ...]:
    return arguments.broadcast(
        arguments.positive("strikes", strikes, zero),
        arguments.positive("maturities", maturities, zero),
    )
