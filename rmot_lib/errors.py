"""The errors and warnings that the library raises on purpose."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any


class RmotError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(RmotError, ValueError):
    """A file, argument or parameter cannot be used; the message names the cause."""


class ConvergenceError(RmotError, ArithmeticError):
    """A solver stopped short of its tolerance and has no answer to give."""


class RmotWarning(UserWarning):
    """A result was returned, with a caveat that the user should read."""


def warn(message: str, category: type[RmotWarning] = RmotWarning) -> None:
    """Issue an `RmotWarning`, attributed to the code that called the warning function."""
    warnings.warn(message, category, stacklevel=3)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def refuse_unknown(keywords: Iterable[str], *functions: Callable[..., Any]) -> None:
    """Refuse a keyword that neither the first function lists, nor those that it passes them to."""
    known = [
        name
        for function in functions
        for name, argument in inspect.signature(function).parameters.items()
        if argument.default is not argument.empty
    ]
    for keyword in keywords:
        if keyword not in known:
            near = difflib.get_close_matches(keyword, known, n=1)
            hint = f"Did you mean {near[0]}?" if near else f"It takes {', '.join(known)}."
            raise InputError(f"{functions[0].__name__} has no argument {keyword!r}. {hint}")
