"""Gives autograd derivatives that were worked out beside a value, and refuses second ones."""

from collections.abc import Sequence
from typing import Any

import torch
from torch.autograd import forward_ad

from rmot_lib.errors import InputError


def wanted(*values: Any) -> bool:
    """Whether autograd would want a gradient in any of these."""
    tensors = [value for value in values if isinstance(value, torch.Tensor)]
    for tensor in tensors:
        refuse_transforms(tensor)
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def refuse_transforms(tensor: torch.Tensor) -> None:
    """A tangent would otherwise be dropped, or come out as NaN."""
    transformed = torch.func.debug_unwrap(tensor) is not tensor
    if transformed or forward_ad.unpack_dual(tensor).tangent is not None:
        raise InputError(
            "prices do not support forward-mode derivatives or torch.func: use backward() or "
            "torch.autograd.grad, and give the parameters a shape in place of vmap"
        )


def attach(
    values: torch.Tensor, partials: torch.Tensor | None, inputs: Sequence[torch.Tensor]
) -> torch.Tensor:
    """`values` as a function of `inputs` of their shape, each with a column of `partials`."""
    return values if partials is None else _Linearised.apply(values, partials, *inputs)


class _Linearised(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, *known: torch.Tensor) -> torch.Tensor:
        ctx.save_for_backward(*known)
        return values.clone()

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        partials, *inputs = ctx.saved_tensors
        gradients = weights[..., None] * partials
        if torch.is_grad_enabled():  # else a second derivative would quietly come out as zero
            gradients = _Final.apply(gradients, *inputs)
        return None, None, *gradients.unbind(-1)


class _Final(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, gradients: torch.Tensor, *inputs: torch.Tensor) -> torch.Tensor:
        return gradients.clone()

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> None:
        raise InputError(
            "prices have first derivatives only: take differences of those, or use density() for "
            "the second derivative in the strike"
        )
