"""The six parameters of rough Heston, and their domain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import torch

from rmot_lib.errors import InputError
from rmot_lib.model import gradients
from rmot_lib.model.fields import tensor_parameters


@dataclass(frozen=True)
class Parameters:
    """`vol_of_vol` is σ, which the paper writes as κν; `theta` is its V∞.

    Each is a float or a tensor.
    """

    hurst: Any
    vol_of_vol: Any
    rho: Any
    v0: Any
    kappa: Any
    theta: Any

    limits: ClassVar = {
        "hurst": (0.02, 0.5),
        "vol_of_vol": (0.01, 10),
        "rho": (-0.99, 0.95),
        "v0": (1e-4, 20),
        "kappa": (0.01, 20),
        "theta": (1e-4, 20),
    }

    def __post_init__(self) -> None:
        check_domains(self, DOMAINS)

    @property
    def alpha(self) -> float:
        """The order of the fractional integral, H + ½."""
        return self.hurst + 0.5

    @property
    def precisions(self) -> dict[str, float]:
        """The standard errors at which estimates stop saying much.

        That of H is the paper's 0.05. Each is about half of what it varies by in markets.
        """
        levels = {"v0": self.v0 / 2, "theta": max(self.theta, self.v0) / 2}
        return {"hurst": 0.05, "vol_of_vol": 0.15, "rho": 0.25, "kappa": 1.0} | levels

    @property
    def nu(self) -> float:
        """The paper's ν = σ/κ."""
        if isinstance(self.kappa, float) and not self.kappa:
            return math.inf
        return self.vol_of_vol / self.kappa


PARAMETER_NAMES = tuple(field.name for field in fields(Parameters))

# A description, and a test that takes a number or a tensor.
Domain = tuple[str, Callable[[Any], Any]]
POSITIVE: Domain = ("positive", lambda x: x > 0)
_NOT_NEGATIVE: Domain = ("zero or positive", lambda x: x >= 0)
DOMAINS: dict[str, Domain] = {
    "hurst": ("in (0, 0.5]", lambda x: (x > 0) & (x <= 0.5)),
    "vol_of_vol": _NOT_NEGATIVE,
    "rho": ("in (-1, 1)", lambda x: abs(x) < 1),
    "v0": POSITIVE,
    "kappa": _NOT_NEGATIVE,
    "theta": _NOT_NEGATIVE,
}


def check_domains(model: Any, domains: Mapping[str, Domain]) -> None:
    """Replace each of a frozen model's parameters by its `checked` form."""
    for name, domain in domains.items():
        object.__setattr__(model, name, checked(name, getattr(model, name), domain))
    shapes = [tuple(tensor.shape) for tensor in tensor_parameters(model)]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"parameters of shapes {shapes} do not broadcast") from None


def checked(name: str, value: Any, domain: Domain) -> Any:
    """A float, or a tensor if it has a shape, a gradient, a device or a module of its own."""
    description, holds = domain
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "iuf":
        value = torch.from_numpy(value.astype(float))
    if isinstance(value, torch.Tensor) and _stays_a_tensor(value):
        if value.is_complex():
            raise InputError(f"{name} must be real")
        good = holds(value.detach()) & value.detach().isfinite()
        if not good.all():
            raise InputError(f"{name} must be {description}, not {value[~good][0].item():.6g}")
        return value if value.is_floating_point() else value.to(torch.get_default_dtype())
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a tensor, not {value!r}") from None
    if not (math.isfinite(number) and holds(number)):
        raise InputError(f"{name} must be {description}, not {number}")
    return number


def _stays_a_tensor(value: torch.Tensor) -> bool:
    gradients.refuse_transforms(value)
    updated_in_place = value.requires_grad or isinstance(value, torch.nn.Parameter)
    return bool(value.ndim) or updated_in_place or not value.is_cpu
