"""The joint measure's instruments, with sums over paths that never form their matrix.

In order: cash, the forwards, the products of pairs of standardised log-returns, any joint quotes,
and then each asset's options. All but the options make up the head of the arrowhead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.basket.sampling import standard_returns
from rmot_lib.devices import Device, batch_placement
from rmot_lib.market import Smile
from rmot_lib.solvers.arrowhead import Arrowhead, conjugate_gradients
from rmot_lib.solvers.constraints import Constraints, NewtonSolver
from rmot_lib.transport.constraints import SmileConstraints

_CHUNK = 30_000
_SINGLE_PRECISION = 2e-5  # the share added to a diagonal that was summed in float32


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
        hats = sparse.hstack([asset.hats.T for asset in assets], format="csr")
        hats.indices, hats.indptr = sparse.safely_cast_index_arrays(hats)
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
        form = np.zeros((len(self.assets),) * 2)
        form[self.pairs] = positions[self.pair_rows]
        paid = self.hats @ (self.at_knots @ positions)
        for chunk, rows in self._chunks:
            paid[chunk] += np.einsum("ip,ip->p", form @ rows, rows)
        return paid + (self.payoffs.dot(positions[self.joint_rows]) + positions[0])

    def prices(self, weights: Array) -> Array:
        at_knots, hats = self._transposes
        prices = at_knots @ (hats @ weights)
        prices[0] = weights.sum()
        moments = [rows * weights[chunk] @ rows.T for chunk, rows in self._chunks]
        prices[self.pair_rows] = np.sum(moments, axis=0)[self.pairs]
        prices[self.joint_rows] = weights @ self.payoffs
        return prices

    def dense(self) -> Constraints:
        """The same constraints as one matrix, for checking small cases."""
        options = (self.hats @ self.at_knots[:, self.option_rows]).toarray()
        return Constraints(np.hstack([self._head(slice(None)), options]), self.lower, self.upper)

    def gram(self, weights: Array) -> Array:
        return self.dense().gram(weights)

    def newton_solver(self, curvature: Array, diagonal: Array, border: Array) -> NewtonSolver:
        """Conjugate gradients on the true Hessian, guided by the arrowhead at equal weights."""
        mass = curvature.sum()
        guide = self.arrowhead(diagonal / mass).head_first_solver()

        def multiply(step: Array) -> Array:
            image = self.prices(curvature * self.portfolio(step[:-1])) + diagonal * step[:-1]
            return np.append(image + border[:-1] * step[-1], border @ step)

        def precondition(side: Array) -> Array:
            return np.append(guide(side[:-1]) / mass, side[-1] / border[-1])

        def solve(side: Array, accuracy: float) -> Array:
            step, iterations = conjugate_gradients(multiply, precondition, side, accuracy)
            self.iterations.append(iterations)
            return step

        return solve

    def arrowhead(self, diagonal: Array) -> Arrowhead:
        """`gram` at equal weights plus `diagonal`, without the entries between assets' options."""
        base = self._equal_weights
        sizes = np.cumsum([len(base.head), *map(len, base.blocks)])
        top, *rest = np.split(diagonal, sizes[:-1])
        blocks = [block + np.diag(own) for block, own in zip(base.blocks, rest, strict=True)]
        return Arrowhead(base.head + np.diag(top), base.arms, blocks)

    def unexplained(self, values: Array, weights: Array) -> Array:
        """What is left of `values` after a weighted regression on the instruments."""
        base = self._equal_weights
        squares = np.concatenate([part.diagonal() for part in (base.head, *base.blocks)])
        border = np.append(np.zeros(len(squares)), 1)
        centred = values - weights @ values
        solve = self.newton_solver(weights, 1e-9 * squares + 1e-18, border)
        fit = solve(np.append(self.prices(weights * centred), 0), 0.02)
        return centred - self.portfolio(fit[:-1])

    @cached_property
    def _transposes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self.at_knots.T, self.hats.T

    @cached_property
    def _chunks(self) -> list[tuple[slice, Array]]:
        """Runs of paths with their returns as (assets, paths), small enough to stay in cache."""
        size = _CHUNK // len(self.assets) + 1
        runs = [slice(start, start + size) for start in range(0, len(self.spots), size)]
        return [(run, self.returns[run].T.copy()) for run in runs]

    def _head(self, paths: slice, dtype: type = np.float64) -> Array:
        returns: np.ndarray = self.returns[paths].astype(dtype)
        spots = self.spots[paths]
        products = returns.take(self.pairs[0], axis=1) * returns.take(self.pairs[1], axis=1)
        columns = [np.ones((len(spots), 1)), spots - 1, products, self.payoffs[paths]]
        return np.concatenate(columns, axis=1, dtype=dtype)

    @cached_property
    def _equal_weights(self) -> Arrowhead:
        """Only a preconditioner, so the one large product runs on the device in float32."""
        placement, paths, size = batch_placement(self.device), len(self.spots), self.joint_rows.stop
        head, by_knot = np.zeros((size, size)), np.zeros((self.hats.shape[1], size))
        for chunk, _ in self._chunks:
            columns = self._head(chunk, np.float32)
            moved = placement.tensor(columns)
            head += (moved.T @ moved).cpu().numpy()
            by_knot += self.hats[chunk].astype(np.float32).T @ columns
        head.flat[:: size + 1] *= 1 + _SINGLE_PRECISION
        own_knots = np.split(by_knot, np.cumsum([len(a.payoffs) for a in self.assets])[:-1])
        quoted = [(a, k) for a, k in zip(self.assets, own_knots, strict=True) if len(a.lower) > 2]
        return Arrowhead(
            head / paths,
            [asset.payoffs[:, 2:].T @ knots / paths for asset, knots in quoted],
            [asset.gram(np.full(paths, 1 / paths))[2:, 2:] for asset, _ in quoted],
        )
