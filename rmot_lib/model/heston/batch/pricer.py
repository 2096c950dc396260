"""Prices and implied vols of many parameter sets: in a batch, and the hard ones precisely."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from rmot_lib.arrays import Index
from rmot_lib.errors import ConvergenceError
from rmot_lib.model import black
from rmot_lib.model.fourier import UNDERFLOW, log_values
from rmot_lib.model.heston.batch.lines import Accuracy, LineBatch, price_lines
from rmot_lib.model.heston.equation import Equation
from rmot_lib.runtime.devices import Placement

PRICES = Accuracy(absolute=1e-6)
# Few lines cost little more at a finer resolution, and their gradients then match differences.
FEW_PRICES, FEW_LINES = Accuracy(absolute=1e-8, first_resolution=1), 32
VOLS = Accuracy(absolute=1e-7, relative=1e-4, first_resolution=2)
# Enough to steer a search that `VOLS` will finish.
DRAFT_VOLS = Accuracy(absolute=1e-4, relative=0.1)
SINGLE_PRICES = Accuracy(absolute=3e-6)
SINGLE_VOLS = Accuracy(absolute=3e-6, relative=1e-2, first_resolution=1)

Found = tuple[torch.Tensor, torch.Tensor | None]


@dataclass(frozen=True)
class Batch:
    """Flat points, each with the parameter set that `owners` names, on the line that `lines` does.

    `parameters` have a value for each set, and `model` makes a plain model of one set's. Results
    come with partial derivatives in each parameter, the maturity and the log-strike, if asked for.
    """

    equation: type[Equation]
    model: Callable[..., Any]
    parameters: Mapping[str, torch.Tensor]
    maturities: torch.Tensor
    log_strikes: torch.Tensor
    owners: Index
    lines: Index
    placement: Placement

    @torch.no_grad()
    def prices(self, gradient: bool) -> Found:
        """Out of the money. One that is smaller than its absolute error may come out as 0."""
        accuracy = SINGLE_PRICES if self.placement.real == torch.float32 else PRICES
        prices, partials, hard = self._batched(accuracy, gradient)
        if len(hard):
            logs, slopes = self._precisely(hard, gradient, floor=UNDERFLOW, strict=True)
            self._put(hard, (prices, partials), np.exp(logs), np.exp(logs)[:, None] * slopes)
        return prices.relu(), partials

    @torch.no_grad()
    def total_vols(self, gradient: bool, strict: bool = True, draft: bool = False) -> Found:
        """σ√T. Unless `strict`, a set that cannot be priced gets NaN instead of raising."""
        accuracy = SINGLE_VOLS if self.placement.real == torch.float32 else VOLS
        prices, partials, hard = self._batched(DRAFT_VOLS if draft else accuracy, gradient)
        logs = prices.log()
        slopes = None if partials is None else partials / prices[:, None]
        if len(hard):
            precise = self._precisely(hard, gradient, floor=-math.inf, strict=strict)
            self._put(hard, (logs, slopes), *precise)
        return black.total_vol_and_partials(self.log_strikes, logs, slopes)

    def _batched(
        self, accuracy: Accuracy, gradient: bool
    ) -> tuple[torch.Tensor, torch.Tensor | None, Index]:
        """Prices, partials, and the points that the batch did not resolve."""
        _, lines, counts = np.unique(self.lines, return_inverse=True, return_counts=True)
        if gradient and accuracy is PRICES and len(counts) <= FEW_LINES:
            accuracy = FEW_PRICES
        # Lines are filled out to one length, so long ones go apart from short ones.
        classes = np.log(counts.max() / counts) // math.log(3) * (len(counts) > FEW_LINES)
        parts, places, taken = [], np.empty(len(lines), dtype=np.intp), 0
        for kind in np.unique(classes):
            members = np.flatnonzero((classes == kind)[lines])
            table, own_places = _padded(lines[members])
            parts.append(
                price_lines(self._lines(members[table]), accuracy, gradient, self.placement)
            )
            places[members] = taken + own_places
            taken += table.size

        def by_point(name: str) -> torch.Tensor:
            flat = torch.cat([getattr(part, name).flatten(0, 1) for part in parts])
            return flat.index_select(0, self._index(places))

        hard = np.flatnonzero(~by_point("resolved").cpu().numpy())
        return by_point("prices"), by_point("partials") if gradient else None, hard

    def _lines(self, table: Index) -> LineBatch:
        owners = self._index(self.owners[table[:, 0]])
        return LineBatch(
            self.equation,
            {name: values.index_select(0, owners) for name, values in self.parameters.items()},
            self.maturities.index_select(0, self._index(table[:, 0])),
            self.log_strikes.index_select(0, self._index(table.ravel())).view(table.shape),
        )

    def _precisely(
        self, points: Index, gradient: bool, floor: float, strict: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log prices and their partials, on the CPU in double precision."""
        log_strikes, maturities = (
            values.detach().cpu().numpy()[points].astype(float)
            for values in (self.log_strikes, self.maturities)
        )
        sets = {name: values.cpu().tolist() for name, values in self.parameters.items()}
        logs = np.full(len(points), math.nan)
        slopes = np.zeros((len(points), (len(sets) + 2) * gradient))
        for owner in np.unique(self.owners[points]).tolist():
            own = self.owners[points] == owner
            model = self.model(**{name: values[owner] for name, values in sets.items()})
            try:
                found = log_values(
                    model, log_strikes[own], maturities[own], gradient=gradient, floor=floor
                )
            except ConvergenceError:
                if strict:
                    raise
            else:
                logs[own], slopes[own] = found.values, found.partials
        return logs, slopes

    def _put(self, points: Index, targets: Found, *sources: np.ndarray) -> None:
        for target, source in zip(targets, sources, strict=True):
            if target is not None:
                target[self._index(points)] = self.placement.tensor(source)

    def _index(self, places: Index) -> torch.Tensor:
        return torch.from_numpy(np.ascontiguousarray(places)).to(self.placement.device)


def _padded(lines: Index) -> tuple[Index, Index]:
    """A row of points for each line, filled out with its last; and each point's flat place."""
    order = np.argsort(lines, kind="stable")
    starts = np.flatnonzero(np.diff(lines[order], prepend=-1))
    counts = np.diff(starts, append=len(lines))
    width = int(counts.max())
    table = order[starts[:, None] + np.minimum(np.arange(width), counts[:, None] - 1)]
    places = np.empty_like(order)
    places[order] = np.arange(len(lines)) + np.repeat(
        np.arange(len(starts)) * width - starts, counts
    )
    return table, places
