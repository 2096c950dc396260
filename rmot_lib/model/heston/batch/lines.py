"""Prices along lines, each one parameter set at one maturity, with an estimate of every error.

A line whose estimate is too large is done again at a finer resolution. What the finest leaves
unresolved is marked, and the caller sends it to the precise pricer.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import torch

from rmot_lib.model.heston.batch.iteration import Collocation
from rmot_lib.model.heston.batch.quadrature import Rules, Sampling, coarsened
from rmot_lib.model.heston.collocation import TimeGrid
from rmot_lib.model.heston.equation import Equation
from rmot_lib.runtime.devices import Placement


@dataclass(frozen=True)
class Resolution:
    """How finely the Riccati equation is solved in time, and φ sampled in frequency."""

    nodes: tuple[int, int]  # of the coarser time grid and the finer
    iterations: tuple[int, int]  # on each of them
    frequencies: int
    depth: float  # |φ| is followed down to exp(−depth)
    rule_depth: float  # the quadrature's error is about exp(−rule_depth)

    @property
    def grids(self) -> tuple[TimeGrid, ...]:
        return tuple(TimeGrid(size, left=0.5, right=10.0) for size in self.nodes)


RESOLUTIONS = (
    Resolution(nodes=(6, 8), iterations=(5, 2), frequencies=14, depth=9.0, rule_depth=14.0),
    Resolution(nodes=(8, 11), iterations=(6, 4), frequencies=20, depth=14.0, rule_depth=20.0),
    Resolution(nodes=(11, 14), iterations=(10, 6), frequencies=28, depth=21.0, rule_depth=26.0),
    Resolution(nodes=(15, 20), iterations=(18, 10), frequencies=40, depth=28.0, rule_depth=30.0),
)
_FLOAT32_RESOLUTIONS = 2  # with more nodes, rounding in the eigenvectors undoes the iterations
# Lines at a time: what stays in a CPU's cache, and what keeps a GPU busy.
_CPU_CHUNK, _GPU_CHUNK = 256, 8192
_MOST_PHASES = 2**24  # lines × strikes × quadrature points, at a time
_USUAL_POINTS = 128  # of a quadrature rule
_CACHED_TERMS = 2**18  # of the sums over frequencies, at a time on a CPU
_LEAST_RADIANS = 4  # that the phase is taken to turn through by the cutoff
# The error estimates.
_REFINEMENT_GAIN = 5  # the change from the coarser time grid, over the finer one's error
_SERIES_GAIN = 12  # the last Chebyshev terms, over the interpolation's error
_RULE_GAIN = 4  # exp(−rule_depth), over the quadrature's error
_ROUNDINGS = 4  # machine epsilons in a price
_CANCELLATION = 1e3  # machine epsilons, below which no resolution can bring an error


@dataclass(frozen=True)
class Accuracy:
    """The error allowed in a price, in units of the forward and as a share of the price."""

    absolute: float
    relative: float = math.inf
    first_resolution: int = 0  # the least of `RESOLUTIONS` that is likely to reach it


@dataclass(frozen=True)
class LineBatch:
    """`parameters` and `maturities` have a value for each line, and `log_strikes` a row."""

    equation: type[Equation]
    parameters: Mapping[str, torch.Tensor]
    maturities: torch.Tensor
    log_strikes: torch.Tensor

    def take(self, lines: torch.Tensor) -> "LineBatch":
        parameters = {name: v.index_select(0, lines) for name, v in self.parameters.items()}
        rest = (values.index_select(0, lines) for values in (self.maturities, self.log_strikes))
        return LineBatch(self.equation, parameters, *rest)


@dataclass(frozen=True)
class LinePrices:
    """Out-of-the-money `prices` as (line, strike), and whether each is `resolved`.

    The last axis of `partials` is each parameter, the maturity and the log-strike, if asked for.
    """

    prices: torch.Tensor
    resolved: torch.Tensor
    partials: torch.Tensor | None


def price_lines(
    batch: LineBatch, accuracy: Accuracy, gradient: bool, placement: Placement
) -> LinePrices:
    resolutions = RESOLUTIONS[accuracy.first_resolution :]
    if placement.real == torch.float32:
        resolutions = RESOLUTIONS[accuracy.first_resolution : _FLOAT32_RESOLUTIONS]
    shape, columns = batch.log_strikes.shape, len(batch.parameters) + 2
    prices = torch.zeros_like(batch.log_strikes)
    resolved = torch.zeros_like(prices, dtype=torch.bool)
    partials = prices.new_zeros(*shape, columns) if gradient else None
    chunk = _CPU_CHUNK if placement.device.type == "cpu" else _GPU_CHUNK
    chunk = max(min(chunk, _MOST_PHASES // (_USUAL_POINTS * shape[1])), 1)
    # Lines of like maturity need like rules.
    waiting = torch.argsort(batch.maturities)
    for resolution in resolutions:
        again = []
        for lines in waiting.split(chunk):
            found, unreachable = _attempt(
                batch.take(lines), resolution, accuracy, gradient, placement
            )
            prices[lines], resolved[lines] = found.prices, found.resolved
            if partials is not None and found.partials is not None:
                partials[lines] = found.partials
            again.append(~found.resolved.all(dim=1) & ~unreachable)
        unresolved = torch.cat(again)
        if not bool(unresolved.any()):
            break
        waiting = waiting[unresolved]
    return LinePrices(prices, resolved, partials)


def _attempt(
    batch: LineBatch,
    resolution: Resolution,
    accuracy: Accuracy,
    gradient: bool,
    placement: Placement,
) -> tuple[LinePrices, torch.Tensor]:
    """The prices, and the lines on which a price is too small for any resolution to resolve."""
    model = SimpleNamespace(**{name: v.view(-1, 1, 1) for name, v in batch.parameters.items()})
    model.alpha = model.hurst + 0.5
    maturities, log_strikes = batch.maturities.view(-1, 1, 1), batch.log_strikes
    sampling = _sampling(batch.equation, model, maturities, resolution, placement)
    sampled = sampling.frequencies
    moments = torch.complex(torch.full_like(sampled, 0.5), sampled)
    equation = batch.equation(model, moments, maturities)
    channels = _variances(equation, resolution, gradient, placement)

    parts = torch.cat([channels.real, channels.imag], dim=1)
    phase_rate = (channels[:, :1].imag * sampled).abs().amax(dim=2, keepdim=True) / 2
    phase_rate += log_strikes.abs().amax(dim=1).view(-1, 1, 1) + _LEAST_RADIANS / sampling.cutoff
    rules = Rules.of(sampling.cutoff, phase_rate, resolution.rule_depth)
    series, enough = sampling.coefficients(parts), rules.enough

    blocks: Sequence[torch.Tensor] = [torch.arange(len(series), device=series.device)]
    if placement.device.type == "cpu":  # where a rule longer than a line needs is not free
        blocks = rules.blocks(_CACHED_TERMS // (log_strikes.shape[1] + series.shape[1]))
    by_strike = gradient or accuracy.relative < math.inf
    integrals = [
        _integrals(
            series.index_select(0, lines),
            sampling.take(lines),
            rules.points(lines),
            log_strikes.index_select(0, lines),
            resolution,
            gradient=gradient,
            by_strike=by_strike,
        )
        for lines in blocks
    ]
    places = torch.argsort(torch.cat(list(blocks)))
    sums, errors = (
        torch.cat(part).index_select(0, places) for part in zip(*integrals, strict=True)
    )

    payoff_cap = torch.exp(log_strikes.clamp(max=0))
    prices = payoff_cap - sums[..., 0]
    resolved = (errors < accuracy.absolute) & enough.view(-1, 1)
    unreachable = ~enough.view(-1)
    if accuracy.relative < math.inf:
        resolved &= errors < accuracy.relative * prices
        least = _CANCELLATION * torch.finfo(placement.real).eps / accuracy.relative
        unreachable |= (prices + errors < least).any(dim=1)
    partials = None
    if gradient:
        partials = -sums[..., 3:]
        partials[..., -1] += torch.where(log_strikes < 0, payoff_cap, 0.0)
    return LinePrices(prices, resolved, partials), unreachable


def _integrals(
    series: torch.Tensor,
    sampling: Sampling,
    rule: tuple[torch.Tensor, torch.Tensor],
    log_strikes: torch.Tensor,
    resolution: Resolution,
    *,
    gradient: bool,
    by_strike: bool,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Lewis's integral of each channel as (line, strike, channel), and the first one's error.

    `series` has the channels' real parts and then their imaginary ones. Unless `by_strike`, only
    the first is integrated, and the error is a bound that a line's strikes share.
    """
    frequencies, weights = rule
    count = series.shape[1] // 2
    # log φ is the total variance times (p² − p)/2, which is real on Re p = ½.
    factor = -(frequencies * frequencies + 0.25) / 2
    real, imag = torch.bmm(series, sampling.basis(frequencies)).mul_(factor).split(count, dim=1)
    amplitudes = weights * real[:, :1].exp()
    phases = torch.addcmul(imag[:, :1], log_strikes[..., None], frequencies, value=-1)

    # Errors from the Chebyshev series, the truncated tail, the quadrature and rounding.
    last_terms = series[:, ::count, -2:].abs().amax(dim=(1, 2), keepdim=True)
    error = last_terms * (amplitudes * factor).sum(2, keepdim=True).abs() / _SERIES_GAIN
    error += real[:, :1, -1:].exp() / (math.pi * resolution.depth * sampling.cutoff)
    rounding = _ROUNDINGS * torch.finfo(series.dtype).eps
    error += math.exp(-resolution.rule_depth) / _RULE_GAIN + rounding
    root_strikes = torch.exp(log_strikes / 2)[..., None]
    if by_strike:
        real[:, :1], imag[:, :1] = 1, 0
        if gradient:  # the derivative in the log-strike is a last channel
            real = torch.cat([real, torch.full_like(frequencies, 0.5)], dim=1)
            imag = torch.cat([imag, -frequencies], dim=1)
        sums = torch.bmm(phases.cos(), (amplitudes * real).mT)
        sums = sums.baddbmm_(phases.sin_(), (amplitudes * imag).mT, alpha=-1) * root_strikes
        change = sums[..., 1:3].abs().sum(2, keepdim=True)
    else:
        sums = torch.bmm(phases.cos_(), amplitudes.mT) * root_strikes
        changes = torch.hypot(real[:, 1:3], imag[:, 1:3]).sum(1, keepdim=True)
        change = (amplitudes * changes).sum(2, keepdim=True) * root_strikes
    return sums, (error * root_strikes + change)[..., 0]


def _sampling(
    kind: type[Equation],
    model: SimpleNamespace,
    maturities: torch.Tensor,
    resolution: Resolution,
    placement: Placement,
) -> Sampling:
    """Up to where |φ|, Gaussian at first and then exponential, falls to about exp(−depth)."""
    scale, share = maturities**model.alpha, kind.diffusive_share(model)
    reversion = model.kappa * scale / torch.lgamma(2 + model.alpha).exp()
    theta = kind.long_run_variance(model)
    variance = share * maturities * (model.v0 + theta * reversion) / (1 + reversion)
    decay = maturities * (
        model.v0 / scale / torch.lgamma(2 - model.alpha).exp() + model.kappa * theta
    )
    # |φ| ≈ exp(−variance·u²/2) at first, and exp(−decay·√(1 − ρ²)·u/ν) far out.
    exponential = (
        resolution.depth * model.vol_of_vol * torch.rsqrt(share * (1 - model.rho**2)) / decay
    )
    cutoff = torch.sqrt(exponential**2 + 2 * resolution.depth / variance)
    # Roughly the distance to the nearer critical moment, where the total variance is singular.
    distance = 0.5 + (1 + model.kappa * scale / 2) / (model.vol_of_vol * scale + 1 / cutoff)
    distance = kind.nearest_pole(model, distance)
    return Sampling(coarsened(cutoff), coarsened(distance), resolution.frequencies, placement)


def _variances(
    equation: Equation, resolution: Resolution, gradient: bool, placement: Placement
) -> torch.Tensor:
    """The total variance, two estimates of its error, and any derivatives, along the second axis.

    The finer grid's error is estimated from its change from the coarser, and the iteration's
    by its last step. Both overstate it.
    """
    coarse, fine = (Collocation(grid, equation.model.alpha, placement) for grid in resolution.grids)
    first, _ = coarse.relax(equation, coarse.start(equation), resolution.iterations[0])
    values, last_step = fine.relax(equation, fine.carried(coarse, first), resolution.iterations[1])
    mean_rate, mean = fine.means(values)
    variance = equation.variance(mean_rate, mean)
    channels = [
        variance,
        (variance - equation.variance(*coarse.means(first))) / _REFINEMENT_GAIN,
        equation.level(*fine.means(last_step)),
    ]
    if gradient:
        responses = fine.responses(equation, values, sum(resolution.iterations) + 1)
        channels += equation.gradient(mean_rate, mean, responses, equation.maturities.log())
    return torch.cat(channels, dim=1)
