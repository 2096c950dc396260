"""The product of the joint Hessian with a step, on a GPU in single precision.

This is most of the work of reweighting a basket's paths. It only chooses Newton's direction. The
residuals that the direction is asked to remove are always computed in double precision, so each
Newton step also refines away the rounding of the one before.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.runtime.devices import LONGEST_SUM, Placement
from rmot_lib.solvers.hinges import Hinges


@dataclass(frozen=True)
class Payment:
    """A portfolio's parts, or their prices: `cash`, a value for each of every asset's `knots`, a
    matrix `form` in the returns, and the `joint` quotes."""

    cash: float
    knots: Array
    form: Array
    joint: Array


class _BrokenLines:
    """Each asset's broken line at every path, by gathering from its knots."""

    def __init__(self, assets: Sequence[Hinges], placement: Placement) -> None:
        sizes = [len(asset.knots) for asset in assets]
        firsts = np.cumsum([0, *sizes[:-1]])
        lefts = np.array([asset.interval for asset in assets]) + firsts[:, None]
        self._placement = placement
        self._knots = sum(sizes)
        self._lefts = torch.from_numpy(lefts.ravel()).to(placement.device)
        self._fractions = placement.tensor(np.array([asset.fraction for asset in assets]))

    def values(self, at_knots: Array) -> torch.Tensor:
        levels = self._placement.tensor(at_knots)
        rises = self._placement.tensor(np.diff(at_knots, append=0))
        shape = self._fractions.shape
        level = levels.index_select(0, self._lefts).view(shape)
        return (level + self._fractions * rises.index_select(0, self._lefts).view(shape)).sum(0)

    def masses(self, weights: torch.Tensor) -> Array:
        rising = self._fractions * weights
        left, right = (
            weights.new_zeros(self._knots).index_add_(0, self._lefts, part.flatten()).cpu().numpy()
            for part in (weights - rising, rising)
        )
        return left.astype(float) + np.append(0, right[:-1])


class DevicePaths:
    """Holds the paths on the device, so that a product moves only a few thousand numbers."""

    def __init__(
        self, assets: Sequence[Hinges], returns: Array, joint_payoffs: Array, placement: Placement
    ) -> None:
        self.placement = placement
        self._lines = _BrokenLines(assets, placement)
        rows = placement.tensor(returns.T)
        self._returns = [part.contiguous() for part in rows.split(LONGEST_SUM, dim=1)]
        self._joint = placement.tensor(joint_payoffs.T) if joint_payoffs.size else None

    def prices(self, curvature: torch.Tensor, held: Payment) -> Payment:
        """Σ curvature·payment·part over the paths, for each part."""
        paid = self._lines.values(held.knots) + held.cash
        if self._joint is not None:
            paid += self.placement.tensor(held.joint) @ self._joint
        form = self.placement.tensor(held.form)
        moments = torch.zeros_like(form)
        pieces = paid.split(LONGEST_SUM), curvature.split(LONGEST_SUM), self._returns
        for own, weights, rows in zip(*pieces, strict=True):
            own += (form @ rows).mul_(rows).sum(0)
            own *= weights
            moments.addmm_(rows * own, rows.T)
        joint = np.zeros(0) if self._joint is None else (self._joint * paid).sum(1).cpu().numpy()
        return Payment(float(paid.sum()), self._lines.masses(paid), moments.cpu().numpy(), joint)
