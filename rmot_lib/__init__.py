"""Option price bounds under a rough volatility prior.

The names here cover the common jobs; each subpackage's `__all__` has the rest.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rmot_lib import moved

if TYPE_CHECKING:
    from rmot_lib.basket import basket_bounds
    from rmot_lib.calibration import calibrate
    from rmot_lib.errors import ConvergenceError, InputError, RmotError, RmotWarning
    from rmot_lib.market import load_chain
    from rmot_lib.model import RoughHeston
    from rmot_lib.pricing.calls import fit, path_bounds, price_bounds
    from rmot_lib.pricing.holdout import choose_radius
    from rmot_lib.pricing.results import SurfaceBounds
    from rmot_lib.pricing.surface.fitted import Surface, load
    from rmot_lib.valuation import value

__all__ = [
    "ConvergenceError",
    "InputError",
    "RmotError",
    "RmotWarning",
    "RoughHeston",
    "Surface",
    "SurfaceBounds",
    "basket_bounds",
    "calibrate",
    "choose_radius",
    "fit",
    "load",
    "load_chain",
    "path_bounds",
    "price_bounds",
    "value",
]

# Imported on first use, so that `rmot --help` does not wait for PyTorch.
_HOMES = {
    "RoughHeston": "model",
    "Surface": "pricing.surface.fitted",
    "SurfaceBounds": "pricing.results",
    "fit": "pricing.calls",
    "load": "pricing.surface.fitted",
    "basket_bounds": "basket",
    "calibrate": "calibration",
    "choose_radius": "pricing.holdout",
    "path_bounds": "pricing.calls",
    "load_chain": "market",
    "price_bounds": "pricing.calls",
    "value": "valuation",
}

moved.install()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        return moved.old_submodules(__name__)(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
