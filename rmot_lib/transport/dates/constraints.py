"""Constraints on the weights of paths, in the form that the dual solver takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import torch
from scipy import linalg, sparse

from rmot_lib.arrays import Array
from rmot_lib.market import Smile
from rmot_lib.runtime.devices import Device, batch_placement
from rmot_lib.solvers.arrowhead import Operator, conjugate_gradients
from rmot_lib.solvers.constraints import Constraints, NewtonSolver, dense_solver
from rmot_lib.transport.constraints import SmileConstraints

_SINGLE_ACCURACY = 5e-5  # the best that conjugate gradients are asked for in float32
_MOST_ITERATIONS = 15  # which cost about as much as a new Gram matrix or two


@dataclass(frozen=True, eq=False)
class PathConstraints(Constraints):
    """Cash, every expiry's options, and then trading `gains`, which cost nothing.

    Options are straight between strikes, so `payoffs` is given only at knots, and `hats` shares
    each path between two knots an expiry. Hundreds of quotes then cost little more than ten.

    With `usual` weights, a rough Newton step is found by conjugate gradients, preconditioned by the
    Gram matrix at those. Its products with the gains run on the `device`, in single precision.
    """

    hats: sparse.csr_array
    gains: Array
    usual: Array | None = None
    device: Device = "cpu"

    @classmethod
    def of(cls, smiles: Sequence[Smile], at_expiries: Array, gains: Array) -> "PathConstraints":
        """`at_expiries` has a row of S/F for each smile."""
        blocks, hats = [np.ones((1, 1))], [sparse.csr_array(np.ones((1, len(gains))))]
        for smile, spots in zip(smiles, at_expiries, strict=True):
            own = SmileConstraints.of(smile, spots)
            hats.append(own.hats)
            blocks.append(own.payoffs[:, 2:])
        free = np.zeros(gains.shape[1])
        lower = np.concatenate([[1], *(smile.bids for smile in smiles), free])
        upper = np.concatenate([[1], *(smile.asks for smile in smiles), free])
        return cls(
            linalg.block_diag(*blocks), lower, upper, sparse.vstack(hats, "csr").T.tocsr(), gains
        )

    @property
    def quotes(self) -> slice:
        """Where the options are among the instruments."""
        return slice(1, self.payoffs.shape[1])

    def with_gains(self, gains: Array) -> "PathConstraints":
        """With more strategies, a column each."""
        free = np.zeros(gains.shape[1])
        return replace(
            self,
            lower=np.append(self.lower, free),
            upper=np.append(self.upper, free),
            gains=np.hstack([self.gains, gains]),
        )

    def binding(self, weights: Array) -> np.ndarray:
        """Which prices these weights put at an end of their band."""
        prices = self.prices(weights)
        room = np.minimum(prices - self.lower, self.upper - prices)
        return room < 2e-2 * self.half_widths + 1e-9

    def price_columns(self, weights: Array, paths: slice = slice(None)) -> Array:
        """`prices` for each column of weights, which may be on only some of the paths."""
        options = self.payoffs.T @ (self.hats[paths].T @ weights)
        return np.vstack([options, self.gains[paths].T @ weights])

    def portfolio(self, positions: Array) -> Array:
        static, dynamic = np.split(positions, [self.payoffs.shape[1]])
        return self.hats @ (self.payoffs @ static) + self.gains @ dynamic

    def prices(self, weights: Array) -> Array:
        return np.append((weights @ self.hats) @ self.payoffs, weights @ self.gains)

    def gram(self, weights: Array) -> Array:
        root = np.sqrt(weights)
        hats, gains = self.hats.copy(), root[:, None] * self.gains
        hats.data *= np.repeat(root, np.diff(hats.indptr))
        static = self.payoffs.T @ ((hats.T @ hats) @ self.payoffs)
        mixed = self.payoffs.T @ (hats.T @ gains)
        return np.block([[static, mixed], [mixed.T, gains.T @ gains]])

    @cached_property
    def usual_gram(self) -> Array:
        assert self.usual is not None
        return self.gram(self.usual)

    def newton_solver(self, curvature: Array, diagonal: Array, border: Array) -> NewtonSolver:
        exact = cache(partial(super().newton_solver, curvature, diagonal, border))
        if self.usual is None:
            return exact()
        product = self.device_product(curvature)
        apart = np.append(np.zeros(len(diagonal)), border[-1])
        factored = cache(lambda: dense_solver(curvature.sum() * self.usual_gram, diagonal, apart))

        def multiply(step: Array) -> Array:
            image = product(step[:-1]) + diagonal * step[:-1] + border[:-1] * step[-1]
            return np.append(image, border @ step)

        def solve(side: Array, accuracy: float) -> Array:
            if accuracy >= _SINGLE_ACCURACY and not exact.cache_info().currsize:
                step, spent = conjugate_gradients(
                    multiply,
                    lambda residual: factored()(residual, 0),
                    side,
                    accuracy,
                    _MOST_ITERATIONS,
                )
                if spent < _MOST_ITERATIONS:
                    return step
            return exact()(side, 0)

        return solve

    def device_product(self, curvature: Array) -> Operator:
        """`gram(curvature)` times a step. The options, being sparse, stay on the CPU."""
        placement = batch_placement(self.device)
        mass = curvature.sum()
        shares = placement.tensor(curvature / mass)

        def multiply(step: Array) -> Array:
            size = np.abs(step).max() or 1.0  # float32 has a narrow range
            static, dynamic = np.split(step / size, [self.payoffs.shape[1]])
            paid = placement.tensor(self.hats @ (self.payoffs @ static))
            paid = shares * (paid + placement.tensor(dynamic) @ self._device_gains)
            gained = (self._device_gains @ paid).cpu().numpy()
            options = (self.hats.T @ paid.cpu().numpy().astype(float)) @ self.payoffs
            return mass * size * np.append(options, gained)

        return multiply

    @cached_property
    def _device_gains(self) -> torch.Tensor:
        return batch_placement(self.device).tensor(self.gains.T)

    def __getstate__(self) -> dict[str, Any]:
        """Without the copy on the device, which another machine may not have."""
        return {name: value for name, value in vars(self).items() if name != "_device_gains"}


@dataclass(frozen=True, eq=False)
class Elastic(Constraints):
    """Lets quotes be missed at a price, so that a tilt always exists.

    Two more nodes for each quote, which pay ± `reach` in that quote alone, follow the paths. With
    a negligible prior they stay empty until the quote's multiplier nears −log(prior)/`reach`.
    """

    inner: PathConstraints
    reach: float

    @classmethod
    def around(cls, inner: PathConstraints, reach: float) -> "Elastic":
        return cls(inner.payoffs, inner.lower, inner.upper, inner, reach)

    def portfolio(self, positions: Array) -> Array:
        slack = self.reach * positions[self.inner.quotes]
        return np.concatenate([self.inner.portfolio(positions), slack, -slack])

    def prices(self, weights: Array) -> Array:
        paths, above, below = self._parts(weights)
        prices = self.inner.prices(paths)
        prices[self.inner.quotes] += self.reach * (above - below)
        return prices

    def gram(self, weights: Array) -> Array:
        paths, above, below = self._parts(weights)
        gram = self.inner.gram(paths)
        gram[self.inner.quotes, self.inner.quotes] += np.diag(self.reach**2 * (above + below))
        return gram

    def _parts(self, weights: Array) -> list[Array]:
        count = len(self.inner.gains)
        return [weights[:count], *np.split(weights[count:], 2)]
