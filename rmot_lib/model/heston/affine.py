"""What the models with rough Heston's Riccati equation share: exact cumulants, and batches."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.model import gradients
from rmot_lib.model.fields import parameter_values, tensor_parameters, with_parameters
from rmot_lib.model.fourier.model import FourierModel
from rmot_lib.model.heston.batch.pricer import Batch
from rmot_lib.model.heston.cumulant import RiccatiTransform
from rmot_lib.model.heston.equation import Equation
from rmot_lib.model.interfaces import overrides
from rmot_lib.model.points import Points
from rmot_lib.runtime.devices import PRECISE
from rmot_lib.runtime.threads import one_thread


class AffineModel(FourierModel):
    """`_equation` reads the parameters that `_core` names. Any others set the model's clock."""

    _equation: ClassVar[type[Equation]]
    _core: ClassVar[tuple[str, ...]]

    @abstractmethod
    def fast_transform(self) -> RiccatiTransform:
        """The characteristic function of many maturities at once, with exact derivatives."""

    def clock(self, times: Array) -> Array:
        """The model's own time at these calendar times."""
        return times

    def _durations(self, maturities: Any) -> list[Any]:
        """How long the clock has run at each of its speeds; none if it keeps calendar time."""
        return []

    def _evaluate(self, points: Points, vols: bool) -> torch.Tensor:
        if not (tensor_parameters(self) and can_batch(self)):
            return super()._evaluate(points, vols)
        with_parameters(self, {})  # checks the domains again, since optimisers step in place
        values = list(parameter_values(self).values())
        core, speeds = values[: len(self._core)], values[len(self._core) :]
        times, log_strikes = points.maturities, points.strikes.log()
        if speeds:
            spans = zip(speeds, self._durations(times), strict=True)
            times = torch.stack([points.by_point(speed) * span for speed, span in spans]).sum(0)
        batch = Batch(
            self._equation,
            type(self),
            dict(zip(self._core, map(points.by_set, core), strict=True)),
            times,
            log_strikes,
            points.owners,
            points.lines,
            points.placement,
        )
        gradient = gradients.wanted(*core, times, log_strikes)
        found = batch.total_vols(gradient) if vols else batch.prices(gradient)
        inputs = [*map(points.by_point, core), times, log_strikes] if gradient else []
        return gradients.attach(*found, inputs)


def can_batch(model: Any) -> bool:
    """Whether a model's law is one that the batched pricer knows."""
    changes = (overrides(model, name, "fast_transform") for name in ("cumulant", "__init__"))
    return isinstance(model, AffineModel) and not any(changes)


@one_thread()
def vols_and_jacobians(
    models: Sequence[AffineModel],
    strikes: Sequence[Array],
    maturities: Sequence[Array],
    *,
    draft: bool = False,
) -> list[tuple[Array, Array]]:
    """For plain models of one kind, each at its own flat points: implied vols, and derivatives in
    the parameters. A model that cannot be priced gets NaN. A `draft` is quicker and rougher."""
    kind, counts = type(models[0]), [len(own) for own in strikes]
    owners, calendar = np.repeat(np.arange(len(models)), counts), np.concatenate(maturities)
    core = np.array([[getattr(model, name) for name in kind._core] for model in models])
    times = np.concatenate([model.clock(t) for model, t in zip(models, maturities, strict=True)])
    distinct, dates = np.unique(calendar, return_inverse=True)
    batch = Batch(
        kind._equation,
        kind,
        dict(zip(kind._core, PRECISE.tensor(core.T), strict=True)),
        PRECISE.tensor(times),
        PRECISE.tensor(np.log(np.concatenate(strikes))),
        owners,
        owners * len(distinct) + dates,
        PRECISE,
    )
    with torch.inference_mode():
        found = batch.total_vols(gradient=True, strict=False, draft=draft)
    total_vols, partials = map(np.asarray, found)
    roots, cuts = np.sqrt(calendar), np.cumsum(counts)[:-1]
    vols, slopes = np.split(total_vols / roots, cuts), np.split(partials / roots[:, None], cuts)
    jacobians = [
        np.column_stack([own[:, :-2], *(own[:, -2] * span for span in model._durations(dates))])
        for model, dates, own in zip(models, maturities, slopes, strict=True)
    ]
    return list(zip(vols, jacobians, strict=True))
