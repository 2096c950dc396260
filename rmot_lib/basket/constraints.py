"""The joint measure's instruments, with sums over paths that never form their matrix.

In order: cash, the forwards, the products of pairs of standardised log-returns, any joint quotes,
and then each asset's options. All but the options make up the head of the arrowhead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.basket.gram import equal_arrowhead
from rmot_lib.basket.hessian import DevicePaths, Payment
from rmot_lib.basket.newton_step import JointNewton
from rmot_lib.basket.sampling import standard_returns
from rmot_lib.market import Smile
from rmot_lib.runtime.devices import Device, batch_placement
from rmot_lib.solvers.arrowhead import Arrowhead, Operator
from rmot_lib.solvers.constraints import Constraints, NewtonSolver
from rmot_lib.transport.constraints import SmileConstraints

_CHUNK = 30_000


@dataclass(frozen=True, eq=False)
class JointConstraints(Constraints):
    """`payoffs` holds the joint quotes alone, as the other instruments have structure.

    `hats` interpolates each asset's knots at every path, and `at_knots` turns positions in forwards
    and options into values at those knots.
    """

    spots: Array
    returns: Array
    pairs: tuple[np.ndarray, np.ndarray]
    hats: sparse.csr_array
    at_knots: sparse.csr_array
    assets: Sequence[SmileConstraints]
    device: Device
    iterations: list[int] = field(default_factory=list)  # of each Newton solve so far

    @classmethod
    def of(
        cls,
        spots: Array,
        smiles: Sequence[Smile],
        pairs: tuple[np.ndarray, np.ndarray],
        joint_payoffs: Array,
        limits: tuple[Array, Array],
        device: Device = "auto",
    ) -> "JointConstraints":
        """For paths at `spots`, as S/F. `limits` bound the pairs and then the joint quotes."""
        assets = [SmileConstraints.of(s, x) for s, x in zip(smiles, spots.T.copy(), strict=True)]
        hats = _joined_hats(assets)
        blank = np.zeros((hats.shape[1], 1 + len(limits[0])))
        forwards = sparse.block_diag([asset.payoffs[:, 1:2] for asset in assets])
        options = sparse.block_diag([asset.payoffs[:, 2:] for asset in assets])
        at_knots = sparse.hstack([blank[:, :1], forwards, blank[:, 1:], options], format="csr")
        at_knots.eliminate_zeros()
        fixed = np.append(1, np.zeros(len(assets)))
        lower = np.concatenate([fixed, limits[0], *(smile.bids for smile in smiles)])
        upper = np.concatenate([fixed, limits[1], *(smile.asks for smile in smiles)])
        returns = standard_returns(spots)
        return cls(
            joint_payoffs, lower, upper, spots, returns, pairs, hats, at_knots, assets, device
        )

    @property
    def forward_rows(self) -> slice:
        return slice(1, 1 + len(self.assets))

    @property
    def pair_rows(self) -> slice:
        return slice(self.forward_rows.stop, self.forward_rows.stop + len(self.pairs[0]))

    @property
    def joint_rows(self) -> slice:
        return slice(self.pair_rows.stop, self.pair_rows.stop + self.payoffs.shape[1])

    @property
    def option_rows(self) -> slice:
        return slice(self.joint_rows.stop, None)

    def portfolio(self, positions: Array) -> Array:
        held = self._parts(positions)
        paid = self.hats @ held.knots
        for chunk, rows in self._chunks:
            paid[chunk] += np.einsum("ip,ip->p", held.form @ rows, rows)
        return paid + (self.payoffs.dot(held.joint) + held.cash)

    def prices(self, weights: Array) -> Array:
        _, hats = self._transposes
        moments = np.zeros((len(self.assets), len(self.assets)))
        for chunk, rows in self._chunks:
            moments += rows * weights[chunk] @ rows.T
        return self._listed(Payment(weights.sum(), hats @ weights, moments, weights @ self.payoffs))

    def device_product(self, curvature: Array) -> Operator:
        """`gram(curvature)` times a step, in float32."""
        paths = self._device_paths
        mass = curvature.sum()
        shares = paths.placement.tensor(curvature / mass)

        def multiply(step: Array) -> Array:
            size = np.abs(step).max() or 1.0  # float32 has a narrow range
            return mass * size * self._listed(paths.prices(shares, self._parts(step / size)))

        return multiply

    def dense(self) -> Constraints:
        """The same constraints as one matrix, for checking small cases."""
        return Constraints(self.written_out(slice(None)), self.lower, self.upper)

    def gram(self, weights: Array) -> Array:
        return self.dense().gram(weights)

    def newton_solver(self, curvature: Array, diagonal: Array, border: Array) -> NewtonSolver:
        on_gpu = batch_placement(self.device).device.type != "cpu"  # a CPU gains nothing in float32
        in_float32 = self.device_product(curvature) if on_gpu else None
        return JointNewton(self, curvature, diagonal, border, in_float32)

    @cached_property
    def equal_arrowhead(self) -> Arrowhead:
        """`gram` at equal weights, without the entries between assets' options."""
        curved = partial(self._curved, dtype=np.float32)
        linear = self._linear(slice(None))
        return equal_arrowhead(self.assets, self.hats, linear, curved, batch_placement(self.device))

    def arrowhead(self, diagonal: Array) -> Arrowhead:
        return self.equal_arrowhead.plus(diagonal)

    def regression(self, weights: Array) -> Operator:
        """Takes values on the paths to what a weighted regression on the instruments leaves."""
        squares = self.equal_arrowhead.diagonal()
        border = np.append(np.zeros(len(squares)), 1)
        solve = self.newton_solver(weights, 1e-9 * squares + 1e-18, border)

        def unexplained(values: Array) -> Array:
            centred = values - weights @ values
            fit = solve(np.append(self.prices(weights * centred), 0), 0.02)
            return centred - self.portfolio(fit[:-1])

        return unexplained

    def _parts(self, positions: Array) -> Payment:
        form = np.zeros((len(self.assets), len(self.assets)))
        form[self.pairs] = positions[self.pair_rows]
        return Payment(positions[0], self.at_knots @ positions, form, positions[self.joint_rows])

    def _listed(self, parts: Payment) -> Array:
        """Each instrument's price, from those of the parts."""
        at_knots, _ = self._transposes
        prices = at_knots @ parts.knots
        prices[0] = parts.cash
        prices[self.pair_rows] = parts.form[self.pairs]
        prices[self.joint_rows] = parts.joint
        return prices

    def written_out(self, paths: slice | np.ndarray) -> Array:
        """What each instrument pays, with a row for each of these paths."""
        options = self.hats[paths] @ self.at_knots[:, self.option_rows]
        return np.hstack([self._linear(paths), self._curved(paths), options.toarray()])

    @cached_property
    def _device_paths(self) -> DevicePaths:
        return DevicePaths(self.assets, self.returns, self.payoffs, batch_placement(self.device))

    def __getstate__(self) -> dict[str, Any]:
        """Without the copy on the device, which another machine may not have, or the large Gram."""
        dropped = ("_device_paths", "equal_arrowhead")
        return {name: value for name, value in vars(self).items() if name not in dropped}

    @cached_property
    def _transposes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self.at_knots.T, self.hats.T

    @cached_property
    def _chunks(self) -> list[tuple[slice, Array]]:
        """Runs of paths with their returns as (assets, paths), small enough to stay in cache."""
        if not len(self.pairs[0]):
            return []
        runs = _runs(len(self.spots), _CHUNK // len(self.assets) + 1)
        return [(run, self.returns[run].T.copy()) for run in runs]

    def _linear(self, paths: slice | np.ndarray) -> Array:
        """Cash and the forwards."""
        spots = self.spots[paths]
        return np.column_stack([np.ones(len(spots)), spots - 1])

    def _curved(self, paths: slice | np.ndarray, dtype: type = np.float64) -> Array:
        """The rest of the head: the pairs and the joint quotes."""
        returns: np.ndarray = self.returns[paths].astype(dtype)
        products = returns.take(self.pairs[0], axis=1)
        products *= returns.take(self.pairs[1], axis=1)
        return np.concatenate([products, self.payoffs[paths]], axis=1, dtype=dtype)


def _runs(paths: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, paths, size)]


def _joined_hats(assets: Sequence[SmileConstraints]) -> sparse.csr_array:
    """A row a path, with its shares of the two knots around it in each asset."""
    firsts = np.cumsum([0, *(len(asset.knots) for asset in assets)], dtype=np.int32)
    paths = len(assets[0].nodes)
    columns = np.empty((paths, len(assets), 2), dtype=np.int32)
    shares = np.empty(columns.shape)
    for run in _runs(paths, _CHUNK // len(assets) + 1):  # transposing is slow out of cache
        lefts = np.array([asset.interval[run] for asset in assets]).T + firsts[:-1]
        fractions = np.array([asset.fraction[run] for asset in assets]).T
        columns[run, :, 0], columns[run, :, 1] = lefts, lefts + 1
        shares[run, :, 0], shares[run, :, 1] = 1 - fractions, fractions
    starts = np.arange(0, columns.size + 1, 2 * len(assets), dtype=np.int32)
    return sparse.csr_array((shares.ravel(), columns.ravel(), starts), shape=(paths, firsts[-1]))
