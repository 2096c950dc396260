"""A whole chain fitted and tilted, against a plain linear programme on the same quotes."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from rmot_lib import fit
from rmot_lib.errors import ConvergenceError, RmotWarning
from rmot_lib.market import Chain, DataFolder, Smile
from rmot_lib.paper.benchmarks import Benchmark, best_time
from rmot_lib.transport.constraints import shares
from rmot_lib.transport.dates.calendar import knot_masses

_INSIDE = 2e-8  # of the forward


def run(quick: bool, data: DataFolder | None = None) -> Iterator[Benchmark]:
    for chain in _largest_chains(data or DataFolder(), quick):
        yield _whole_chain(chain, quick)


def _whole_chain(chain: Chain, quick: bool) -> Benchmark:
    two_sided = sum(int((smile.bids > 0).sum()) for smile in chain.smiles)

    def ours() -> list[np.ndarray]:
        surface = fit(chain)
        return [surface.at(s.expiry, s.root).law.at(s.moneyness).price for s in chain.smiles]

    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        prices, seconds = ours(), best_time(ours, 1 if quick else 2)
    rival = _by_linear_programme(chain.smiles)
    source = "synthetic" if chain.synthetic else chain.underlying
    return Benchmark(
        f"Fit and tilt a whole chain of {two_sided:,} two-sided {source} quotes",
        seconds,
        f"{len(chain.smiles)} expiries of {chain.quote_date}, from the cleaned chain. The linear "
        "programme finds the prices free of arbitrage that miss the quotes least. It gives no "
        "density and no price beyond the quotes.",
        peer="a linear programme by HiGHS",
        peer_seconds=best_time(lambda: _by_linear_programme(chain.smiles), 1),
        accuracy=f"Ours lies inside {_share_inside(chain, prices):.2%} of those quotes, and the "
        f"programme inside {_share_inside(chain, rival):.2%}.",
    )


def _largest_chains(market: DataFolder, quick: bool) -> list[Chain]:
    """The two largest of any snapshot, with every valid quote."""
    snapshots = [market] if quick else [*market.earlier().values(), market]
    tables = [snapshot.quotes(snapshot.tickers[0]) for snapshot in snapshots]
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        chains = [table.clean("all") for table in sorted(tables, key=len, reverse=True)[:2]]
    return [replace(chain, smiles=chain.smiles[:3]) for chain in chains] if quick else chains


def _share_inside(chain: Chain, prices: list[np.ndarray]) -> float:
    inside = [
        ((own > smile.bids - _INSIDE) & (own < smile.asks + _INSIDE))[smile.bids > 0]
        for smile, own in zip(chain.smiles, prices, strict=True)
    ]
    return float(np.concatenate(inside).mean())


def _by_linear_programme(smiles: tuple[Smile, ...]) -> list[np.ndarray]:
    """A price for each quote, convex in the strike and under the next expiry's chords."""
    counts = [len(smile) for smile in smiles]
    blocks: list[list] = []
    limits = []
    for place, smile in enumerate(smiles):
        strikes = smile.moneyness
        base, response = knot_masses(np.r_[0, strikes, 10 * max(strikes[-1], 1)])
        blocks.append([-response if other == place else None for other in range(len(smiles))])
        limits.append(base)
        if place:
            earlier = smiles[place - 1].moneyness
            within = (earlier > strikes[0]) & (earlier < strikes[-1])
            chords = shares(strikes, earlier[within]).T
            row: list = [None] * len(smiles)
            row[place - 1 : place + 1] = (
                sparse.eye_array(len(earlier), format="csr")[within],
                -chords,
            )
            blocks.append(row)
            limits.append(chords @ np.maximum(1 - strikes, 0) - np.maximum(1 - earlier[within], 0))
    matrix = sparse.block_array(blocks, format="csr")
    bids = np.concatenate([smile.bids for smile in smiles])
    asks = np.concatenate([smile.asks for smile in smiles])
    scale = 1e4  # puts the solver's tolerance below a hundredth of a tick
    result = optimize.linprog(
        np.repeat([0, 1, 1], len(bids)),
        A_ub=sparse.hstack([matrix, -matrix, matrix]),
        b_ub=scale * np.concatenate(limits),
        bounds=[*zip(scale * bids, scale * asks, strict=True), *[(0, None)] * 2 * len(bids)],
    )
    if not result.success:
        raise ConvergenceError(f"The linear programme failed: {result.message}")
    inside, down, up = result.x.reshape(3, -1) / scale
    return np.split(inside - down + up, np.cumsum(counts)[:-1])
