"""Lewis's (2001) integral along Re p = ½, on a rule of each line's own.

    E[min(S, K)] = √K/π ∫₀^∞ Re[φ(½ + iu)·K^(−iu)] / (u² + ¼) du

The rule is the midpoint one in x, where u = c·asinh(sinh(x)/2c). Points start close together, to
resolve the poles at ±i/2 and with them any heavy tail, and end a constant distance apart that
follows the oscillation. The integrand is analytic for |Im x| < π/4, so the error is about
exp(−(π/4)(2π/h − c·k)) for a step h and a phase that turns at the rate k.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch

from rmot_lib.model.chebyshev import chebyshev_fit
from rmot_lib.runtime.devices import Placement

MOST_POINTS = 4096
_OFFSET = 0.3183


def coarsened(values: torch.Tensor) -> torch.Tensor:
    """Rounded to a quarter power of two, so that a rule stays put while parameters move.

    The offset keeps round numbers, which people choose as parameters, away from the steps.
    """
    return torch.exp2((torch.ceil(4 * torch.log2(values) - _OFFSET) + _OFFSET) / 4)


@dataclass(frozen=True)
class Sampling:
    """Chebyshev points in asinh(u/`distance`), up to `cutoff`. Both are (line, 1, 1)."""

    cutoff: torch.Tensor
    distance: torch.Tensor
    size: int
    placement: Placement

    @property
    def frequencies(self) -> torch.Tensor:
        fractions, _ = _chebyshev(self.size, self.placement)
        return self.distance * torch.sinh(self._span * fractions)

    def take(self, lines: torch.Tensor) -> "Sampling":
        cutoff, distance = self.cutoff.index_select(0, lines), self.distance.index_select(0, lines)
        return Sampling(cutoff, distance, self.size, self.placement)

    def coefficients(self, values: torch.Tensor) -> torch.Tensor:
        """Of real values at the frequencies, along the last axis."""
        return values @ _chebyshev(self.size, self.placement)[1]

    def basis(self, frequencies: torch.Tensor) -> torch.Tensor:
        """The polynomials at other frequencies, as (line, polynomial, frequency)."""
        place = 2 * _asinh(frequencies / self.distance) / self._span - 1
        orders = torch.arange(self.size, dtype=place.dtype, device=place.device)
        return (torch.acos(place.clamp(-1, 1)) * orders[:, None]).cos_()

    @property
    def _span(self) -> torch.Tensor:
        return _asinh(self.cutoff / self.distance)


@dataclass(frozen=True)
class Rules:
    """Each line's map, as (line, 1, 1): its `width` c, its `end` in x, and the points `needed`.

    A line that would need too many has not `enough`, and is given a token few.
    """

    width: torch.Tensor
    end: torch.Tensor
    needed: torch.Tensor
    enough: torch.Tensor

    @classmethod
    def of(cls, cutoff: torch.Tensor, phase_rate: torch.Tensor, depth: float) -> "Rules":
        """For an error of about exp(−depth)."""
        budget = 4 * depth / math.pi
        width = coarsened(phase_rate).reciprocal() * budget
        reach = cutoff / width
        # The inverse of the map, in a form that cannot overflow.
        end = reach + torch.log(-2 * width * torch.expm1(-2 * reach) + torch.exp(-reach))
        needed = end * (budget / math.pi)
        enough = needed <= MOST_POINTS
        return cls(width, end, torch.where(enough, needed, 8.0), enough)

    def points(self, lines: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Frequencies and weights of some lines, as many for each as the neediest takes."""
        width, end = self.width.index_select(0, lines), self.end.index_select(0, lines)
        count = 4 * math.ceil(float(self.needed.index_select(0, lines).max()) / 4)
        step = end / count
        x = step * (torch.arange(count, dtype=end.dtype, device=end.device) + 0.5)
        near = x.clamp(max=30)  # beyond this the map is a straight line
        stretched = torch.sinh(near) / (2 * width)
        frequencies = width * (_asinh(stretched) + (x - near))
        slopes = torch.cosh(near) / 2 * torch.rsqrt(1 + stretched * stretched)
        return frequencies, step * slopes / (math.pi * (frequencies * frequencies + 0.25))

    def blocks(self, most_points: int) -> Sequence[torch.Tensor]:
        """Lines in groups of like need, each of one line or of at most `most_points` in all."""
        needed, order = self.needed.view(-1).sort(descending=True)
        needs, sizes, taken = needed.tolist(), [], 0
        while taken < len(needs):
            sizes.append(min(max(int(most_points / needs[taken]), 1), len(needs) - taken))
            taken += sizes[-1]
        return order.split_with_sizes(sizes)


def _asinh(values: torch.Tensor) -> torch.Tensor:
    """For positive values, from kernels that are vectorised and that every device has."""
    squares = values * values
    return torch.log1p(values + squares / (1 + torch.sqrt(1 + squares)))


@cache
def _chebyshev(size: int, placement: Placement) -> tuple[torch.Tensor, torch.Tensor]:
    points, to_series = chebyshev_fit(size)
    return placement.tensor((points + 1) / 2), placement.tensor(np.array(to_series.T))
