"""A model's parameters by name, read from the fields of its dataclass.

A field that holds another model adds that model's parameters, and a tuple adds `name_1`, `name_2`
and so on. A field with `metadata=SETTING`, or one that is not a number, is no parameter.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, TypeVar

import torch

from rmot_lib.errors import InputError
from rmot_lib.model import gradients

Model = TypeVar("Model")
SETTING = {"setting": True}
_NUMERIC = float, torch.Tensor, tuple, Real


def parameter_values(model: Any) -> dict[str, Any]:
    """Each parameter's value, in the order of the fields."""
    values: dict[str, Any] = {}
    for name, value in _fields(model):
        if dataclasses.is_dataclass(value):
            own = parameter_values(value)
        elif isinstance(value, tuple):
            own = {f"{name}_{place}": item for place, item in enumerate(value, 1)}
        else:
            own = {name: value}
        if shared := values.keys() & own.keys():
            raise InputError(f"{type(model).__name__} has two parameters named {min(shared)}.")
        values |= own
    return values


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy in which the parameters that `values` names are replaced."""
    changes: dict[str, Any] = {}
    for name, value in _fields(model):
        if dataclasses.is_dataclass(value):
            changes[name] = with_parameters(value, values)
        elif isinstance(value, tuple):
            items = enumerate(value, 1)
            changes[name] = tuple(values.get(f"{name}_{place}", item) for place, item in items)
        elif name in values:
            changes[name] = values[name]
    return dataclasses.replace(model, **changes)  # type: ignore[type-var]


def tensor_parameters(model: Any) -> list[torch.Tensor]:
    values = parameter_values(model).values() if dataclasses.is_dataclass(model) else []
    return [value for value in values if isinstance(value, torch.Tensor)]


def plain(model: Model) -> Model:
    """The model with floats for parameters, for work that has no batches and no gradients."""
    if not tensor_parameters(model):
        return model
    numbers = {}
    for name, value in parameter_values(model).items():
        if gradients.wanted(value):
            raise InputError(
                f"no gradient in {name} can be given here, only for the prices and implied vols of "
                f"RoughHeston and RoughJumps: build the model from {name}.detach()"
            )
        if isinstance(value, torch.Tensor) and value.numel() != 1:
            raise InputError(
                f"{name} holds {value.numel()} values, but only the prices and implied vols of "
                "RoughHeston and RoughJumps take a batch: build a model for each value"
            )
        numbers[name] = value.item() if isinstance(value, torch.Tensor) else value
    return with_parameters(model, numbers)


def parameter_limits(model: Any) -> dict[str, tuple[float, float]]:
    """The ranges to search that the model, and any model inside it, give as `limits`."""
    limits: dict[str, tuple[float, float]] = {}
    for _, value in _fields(model):
        if dataclasses.is_dataclass(value):
            limits |= parameter_limits(value)
    own = dict(getattr(model, "limits", {}))
    known = parameter_values(model).keys() | {field.name for field in dataclasses.fields(model)}
    if unknown := own.keys() - known:
        raise InputError(f"{type(model).__name__}.limits names {min(unknown)}, which is no field.")
    return limits | own


def _fields(model: Any) -> Iterator[tuple[str, Any]]:
    if not dataclasses.is_dataclass(model):
        raise InputError(
            f"{type(model).__name__} must be a dataclass whose fields are its parameters."
        )
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        numeric = isinstance(value, _NUMERIC) and not isinstance(value, bool)
        if (
            field.init
            and field.metadata != SETTING
            and (numeric or dataclasses.is_dataclass(value))
        ):
            yield field.name, value
