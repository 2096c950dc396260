"""Joint paths of any models that simulate, joined by the normals that they are given."""

from collections.abc import Sequence
from itertools import count

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.model.interfaces import Normals, SimulatingModel
from rmot_lib.runtime.devices import Placement

_BYTES_A_STEP = 32  # for each asset and path: a few normals, and the model's own workings
_ENOUGH_PATHS, _SURE = 1000, 8  # standard errors, many because a skewed sample understates them


class ModelBatch:
    """`roots` correlate each model's first normals, and then all its later ones."""

    def __init__(
        self,
        models: Sequence[SimulatingModel],
        times: Array,
        roots: tuple[Array, Array] | None,
        placement: Placement,
    ) -> None:
        self.models, self.times, self.placement = models, times, placement
        self.roots = None if roots is None else [placement.tensor(root) for root in roots]

    def chunk_size(self, width: int, memory: int) -> int:
        """The paths to run at once. Assets take turns, so each has the whole `width`."""
        return min(width, memory // (_BYTES_A_STEP * len(self.times) * len(self.models)))

    def run(self, stops: np.ndarray, paths: int, generator: torch.Generator) -> torch.Tensor:
        """The spots after each of `stops` steps, as (1, stop, asset, path)."""
        drawn: dict[tuple[int, int], torch.Tensor] = {}

        def normals_of(asset: int) -> Normals:
            calls = count()

            def normals(rows: int) -> torch.Tensor:
                call = next(calls)
                if (call, rows) not in drawn:
                    drawn[call, rows] = self._draw(call, rows, paths, generator)
                return drawn[call, rows][asset]

            return normals

        kept = torch.as_tensor(stops - 1, device=self.placement.device)
        spots = []
        for asset, model in enumerate(self.models):
            log_spots = model.log_spots(self.times.copy(), normals_of(asset))
            self._check(model, log_spots, paths)
            spots.append(self.placement.tensor(log_spots).index_select(0, kept).exp())
        return torch.stack(spots, dim=1)[None]

    def _draw(self, call: int, rows: int, paths: int, generator: torch.Generator) -> torch.Tensor:
        shape, place = (len(self.models), rows * paths), self.placement
        normals = torch.empty(shape, dtype=place.real, device=place.device)
        normals.normal_(generator=generator)
        if self.roots is not None:
            normals = self.roots[min(call, 1)] @ normals
        return normals.view(-1, rows, paths)

    def _check(self, model: SimulatingModel, log_spots: torch.Tensor, paths: int) -> None:
        shape = len(self.times) - 1, paths
        if not torch.is_tensor(log_spots) or log_spots.shape != shape:
            raise InputError(
                f"{type(model).__name__}.log_spots must return a tensor of shape {shape}: a row "
                "for each time after 0, and a column for each path"
            )
        if not log_spots.isfinite().all():
            raise InputError(f"{type(model).__name__}.log_spots is not finite on some paths")
        spots = log_spots[-1].exp()
        miss, spread = abs(float(spots.mean()) - 1), float(spots.std(correction=0))
        if paths >= _ENOUGH_PATHS and miss > _SURE * spread / paths**0.5 + 1e-3:
            warn(f"The spots of {type(model).__name__}.log_spots must average 1, but do not.")
