"""Keeps the module paths of earlier releases importable, as other names for today's modules."""

import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The old package, the new one, and modules that kept their names.
_REHOUSED = [
    ("model", "model.heston", "adams collocation cumulant explosion forward_variance"),
    ("model", "model.heston", "large_deviations parameters riccati rough_heston"),
    ("model", "model.fourier", "contour inversion"),
    ("transport", "solvers", "divergences dual"),
    ("transport.dates", "solvers", "interior"),
    ("market", "market.reading", "cells contracts headers layouts reader sheets sources tables"),
    ("market", "market.cleaning", "filters forwards parity quotes rates stale"),
    ("market", "market.cleaning.early_exercise", "american"),
    ("market.cleaning", "market.cleaning.early_exercise", "american candidates cash doubt"),
    ("market.cleaning", "market.cleaning.early_exercise", "expiries findings payouts"),
    ("market.cleaning", "market.cleaning.early_exercise", "schedule trials"),
    ("market", "market.remote", "yahoo"),
    ("market", "market.synthetic", "listing sample"),
    ("frtb", "frtb.capital", "charges classical example history inputs report"),
    ("frtb", "frtb.capital", "scenarios stress"),
    ("frtb", "frtb.backtest", "coverage daily forecast"),
    ("paper", "paper.authoring", "cache chapter notes sliders style"),
    ("paper", "paper.claims", "catalogue verdicts"),
    ("paper", "paper.running", "execute kernel ledger outputs parameters provenance published"),
    ("paper", "paper.running", "refresh runner sources"),
    ("paper", "paper.site", "pages summary"),
]
_RENAMED = {
    "single_asset": "pricing.calls",
    "several_dates": "pricing.calls",
    "pricing.single_expiry": "pricing.calls",
    "pricing.paths": "pricing.calls",
    "pricing.strips": "pricing.request",
    "pricing.surface.results": "pricing.results",
    "market.arbitrage": "market.repair.within",
    "market.cleaning.arbitrage": "market.repair.within",
    "holdout": "pricing.holdout",
    "devices": "runtime.devices",
    "device_health": "runtime.device_health",
    "threads": "runtime.threads",
    "user_cache": "runtime.user_cache",
    "workers": "runtime.workers",
    "drawing": "output.drawing",
    "files": "output.files",
    "formats": "output.formats",
    "market.cleaning.exercise": "market.cleaning.early_exercise.style",
    "market.jumps": "model.jumps.lognormal",
    "basket.dual": "solvers.primal_dual",
    "basket.newton": "solvers.arrowhead",
    "market.downloading": "market.remote.pinned",
    "market.fetching": "market.remote.today",
    "frtb.book": "valuation.positions",
    "frtb.capital.positions": "valuation.positions",
    "frtb.reader": "valuation.reader",
    "frtb.capital.reader": "valuation.reader",
    "frtb.backtesting": "frtb.backtest.judging",
    "paper.book": "paper.site.build",
}
MOVED = {f"rmot_lib.{old}": f"rmot_lib.{new}" for old, new in _RENAMED.items()} | {
    f"rmot_lib.{old}.{name}": f"rmot_lib.{new}.{name}"
    for old, new, names in _REHOUSED
    for name in names.split()
}


class _Aliases(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=MOVED[name]) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever is left in sys.modules, so both names give one module.
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])

    def get_code(self, name: str) -> Any:
        """What `python -m` runs."""
        spec: Any = importlib.util.find_spec(MOVED[name])
        return spec.loader.get_code(spec.name)


def install() -> None:
    sys.meta_path.append(_Aliases())


def reach_through(function: Callable[..., Any], package: str) -> None:
    """A released function has taken its subpackage's name, so it shares that package's attributes.

    Otherwise `import package.module as name` would look for the module on the function, and fail.
    """
    attributes = vars(sys.modules[package])
    attributes.update(vars(function))
    function.__dict__ = attributes


def old_submodules(package: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, through which `package.module` works with no import of its own."""

    def find(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find
