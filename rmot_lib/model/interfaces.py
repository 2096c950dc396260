"""What the library asks of a model. Nothing needs to be registered or inherited.

A model describes S/F, the price in units of its forward, so E[S_t/F_t] = 1 at every date. To be
calibrated it must also be a dataclass whose fields are its parameters.
"""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import torch

from rmot_lib.arrays import Array

# Takes a number of rows, and gives new standard normals with a column for each path.
Normals = Callable[[int], torch.Tensor]


@runtime_checkable
class CharacteristicModel(Protocol):
    """Enough for prices, densities, calibration, Fisher information, the tilt and its bounds."""

    def cumulant(self, moments: Any, maturity: float) -> Any:
        """log E[(S_T/F)^p] at each p of a complex NumPy array, as an array or a tensor."""

    def critical_moments(self, maturity: float) -> tuple[float, float]:
        """The ends of the interval of real p on which that is finite; either may be infinite."""


@runtime_checkable
class SimulatingModel(Protocol):
    """Enough for paths and baskets."""

    def log_spots(self, times: Array, normals: Normals) -> torch.Tensor:
        """log(S/F) at each of `times` after the first, which is 0, as (steps, paths).

        The first call of `normals` should drive the price. In a joint simulation, each asset's
        nth call is correlated with the other assets' nth.
        """


def overrides(model: object, method: str, basis: str) -> bool:
    """Whether a subclass has replaced `method` since the class that defined `basis`.

    A shortcut that was written for one law must not be taken for another.
    """
    for kind in type(model).__mro__:
        if basis in vars(kind):
            return False
        if method in vars(kind):
            return True
    return False
