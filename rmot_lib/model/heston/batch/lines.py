"""Prices along lines, each one parameter set at one maturity, with an estimate of every error.

A line whose estimate is too large is done again with more effort. What the last effort leaves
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
class Effort:
    """Nodes and steps on the coarser time grid and the finer, and the sampling in frequency."""

    nodes: tuple[int, int]
    steps: tuple[int, int]
    frequencies: int
    depth: float  # |φ| is followed down to exp(−depth)
    rule_depth: float

    @property
    def grids(self) -> tuple[TimeGrid, ...]:
        return tuple(TimeGrid(size, 0.5, 10.0) for size in self.nodes)


EFFORTS = (
    Effort((6, 8), (5, 2), 14, 9.0, 14.0),
    Effort((8, 11), (6, 4), 20, 14.0, 20.0),
    Effort((11, 14), (10, 6), 28, 21.0, 26.0),
    Effort((15, 20), (18, 10), 40, 28.0, 30.0),
)
_SINGLE_PRECISION_EFFORTS = 2  # with more nodes, rounding in the eigenvectors undoes the steps
# Lines at a time: what stays in a CPU's cache, and what keeps a GPU busy.
_CPU_CHUNK, _GPU_CHUNK = 256, 8192
_MOST_PHASES = 2**24
_CACHED_TERMS = 2**18  # of the sums over frequencies, at a time on a CPU


@dataclass(frozen=True)
class Accuracy:
    """The error allowed in a price, in units of the forward and as a share of the price."""

    absolute: float
    relative: float = math.inf
    first_effort: int = 0  # the least of `EFFORTS` that is likely to reach it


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
    efforts = EFFORTS[accuracy.first_effort :]
    if placement.real == torch.float32:
        efforts = EFFORTS[accuracy.first_effort : _SINGLE_PRECISION_EFFORTS]
    shape, columns = batch.log_strikes.shape, len(batch.parameters) + 2
    prices = torch.zeros_like(batch.log_strikes)
    resolved = torch.zeros_like(prices, dtype=torch.bool)
    partials = prices.new_zeros(*shape, columns) if gradient else None
    chunk = _CPU_CHUNK if placement.device.type == "cpu" else _GPU_CHUNK
    chunk = max(min(chunk, _MOST_PHASES // (128 * shape[1])), 1)
    # Lines of like maturity need like rules.
    waiting = torch.argsort(batch.maturities)
    for effort in efforts:
        again = []
        for lines in waiting.split(chunk):
            found, hopeless = _attempt(batch.take(lines), effort, accuracy, gradient, placement)
            prices[lines], resolved[lines] = found.prices, found.resolved
            if partials is not None and found.partials is not None:
                partials[lines] = found.partials
            again.append(~found.resolved.all(dim=1) & ~hopeless)
        unresolved = torch.cat(again)
        if not bool(unresolved.any()):
            break
        waiting = waiting[unresolved]
    return LinePrices(prices, resolved, partials)


def _attempt(
    batch: LineBatch, effort: Effort, accuracy: Accuracy, gradient: bool, placement: Placement
) -> tuple[LinePrices, torch.Tensor]:
    """The prices, and the lines on which a price is too small for any effort to resolve."""
    model = SimpleNamespace(**{name: v.view(-1, 1, 1) for name, v in batch.parameters.items()})
    model.alpha = model.hurst + 0.5
    maturities, log_strikes = batch.maturities.view(-1, 1, 1), batch.log_strikes
    sampling = _sampling(batch.equation, model, maturities, effort, placement)
    sampled = sampling.frequencies
    moments = torch.complex(torch.full_like(sampled, 0.5), sampled)
    equation = batch.equation(model, moments, maturities)
    channels = _variances(equation, effort, gradient, placement)

    parts = torch.cat([channels.real, channels.imag], dim=1)
    turning = (channels[:, :1].imag * sampled).abs().amax(dim=2, keepdim=True) / 2
    turning += log_strikes.abs().amax(dim=1).view(-1, 1, 1) + 4 / sampling.cutoff
    rules = Rules.of(sampling.cutoff, turning, effort.rule_depth)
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
            effort,
            gradient=gradient,
            by_strike=by_strike,
        )
        for lines in blocks
    ]
    places = torch.argsort(torch.cat(list(blocks)))
    sums, errors = (
        torch.cat(part).index_select(0, places) for part in zip(*integrals, strict=True)
    )

    capped = torch.exp(log_strikes.clamp(max=0))
    prices = capped - sums[..., 0]
    resolved = (errors < accuracy.absolute) & enough.view(-1, 1)
    hopeless = ~enough.view(-1)
    if accuracy.relative < math.inf:
        resolved &= errors < accuracy.relative * prices
        least = 1e3 * torch.finfo(placement.real).eps / accuracy.relative
        hopeless |= (prices + errors < least).any(dim=1)
    partials = None
    if gradient:
        partials = -sums[..., 3:]
        partials[..., -1] += torch.where(log_strikes < 0, capped, 0.0)
    return LinePrices(prices, resolved, partials), hopeless


def _integrals(
    series: torch.Tensor,
    sampling: Sampling,
    rule: tuple[torch.Tensor, torch.Tensor],
    log_strikes: torch.Tensor,
    effort: Effort,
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
    # On Re p = ½ the factor (p² − p)/2 is real.
    halves = -(frequencies * frequencies + 0.25) / 2
    real, imag = torch.bmm(series, sampling.basis(frequencies)).mul_(halves).split(count, dim=1)
    sizes = weights * real[:, :1].exp()
    phases = torch.addcmul(imag[:, :1], log_strikes[..., None], frequencies, value=-1)

    last_terms = series[:, ::count, -2:].abs().amax(dim=(1, 2), keepdim=True)
    noise = last_terms * (sizes * halves).sum(2, keepdim=True).abs() / 12
    noise += real[:, :1, -1:].exp() / (math.pi * effort.depth * sampling.cutoff)
    noise += math.exp(-effort.rule_depth) / 4 + 4 * torch.finfo(series.dtype).eps
    root = torch.exp(log_strikes / 2)[..., None]
    if by_strike:
        real[:, :1], imag[:, :1] = 1, 0
        if gradient:  # the derivative in the log-strike is a last channel
            real = torch.cat([real, torch.full_like(frequencies, 0.5)], dim=1)
            imag = torch.cat([imag, -frequencies], dim=1)
        sums = torch.bmm(phases.cos(), (sizes * real).mT)
        sums = sums.baddbmm_(phases.sin_(), (sizes * imag).mT, alpha=-1) * root
        change = sums[..., 1:3].abs().sum(2, keepdim=True)
    else:
        sums = torch.bmm(phases.cos_(), sizes.mT) * root
        changes = torch.hypot(real[:, 1:3], imag[:, 1:3]).sum(1, keepdim=True)
        change = (sizes * changes).sum(2, keepdim=True) * root
    return sums, (noise * root + change)[..., 0]


def _sampling(
    kind: type[Equation],
    model: SimpleNamespace,
    maturities: torch.Tensor,
    effort: Effort,
    placement: Placement,
) -> Sampling:
    """Up to where |φ|, Gaussian at first and then exponential, falls to about exp(−depth)."""
    scale, share = maturities**model.alpha, kind.diffusive_share(model)
    pull = model.kappa * scale / torch.lgamma(2 + model.alpha).exp()
    theta = kind.long_run_variance(model)
    variance = share * maturities * (model.v0 + theta * pull) / (1 + pull)
    mass = maturities * (
        model.v0 / scale / torch.lgamma(2 - model.alpha).exp() + model.kappa * theta
    )
    exponential = effort.depth * model.vol_of_vol * torch.rsqrt(share * (1 - model.rho**2)) / mass
    cutoff = torch.sqrt(exponential**2 + 2 * effort.depth / variance)
    # Roughly the distance to the nearer critical moment, where the total variance is singular.
    distance = 0.5 + (1 + model.kappa * scale / 2) / (model.vol_of_vol * scale + 1 / cutoff)
    distance = kind.nearest_pole(model, distance)
    return Sampling(coarsened(cutoff), coarsened(distance), effort.frequencies, placement)


def _variances(
    equation: Equation, effort: Effort, gradient: bool, placement: Placement
) -> torch.Tensor:
    """The total variance, two estimates of its error, and any derivatives, along the second axis.

    The finer grid's error is taken as a fifth of its change from the coarser, and the iteration's
    as its last step. Both overstate it.
    """
    coarse, fine = (Collocation(grid, equation.model.alpha, placement) for grid in effort.grids)
    first, _ = coarse.relax(equation, coarse.start(equation), effort.steps[0])
    values, last_step = fine.relax(equation, fine.carried(coarse, first), effort.steps[1])
    mean_rate, mean = fine.means(values)
    variance = equation.variance(mean_rate, mean)
    channels = [
        variance,
        (variance - equation.variance(*coarse.means(first))) / 5,
        equation.level(*fine.means(last_step)),
    ]
    if gradient:
        responses = fine.responses(equation, values, sum(effort.steps) + 1)
        channels += equation.gradient(mean_rate, mean, responses, equation.maturities.log())
    return torch.cat(channels, dim=1)
