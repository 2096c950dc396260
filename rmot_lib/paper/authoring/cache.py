"""A disk cache keyed on data, parameters and code, which notebooks share while they run.

Reading a pickle runs code, so the entries live in the user's own cache and never in a run's folder.
"""

import dataclasses
import functools
import inspect
import os
import pickle
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import joblib
import pandas as pd
import torch
from filelock import FileLock

from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder
from rmot_lib.market.usage import Usage, note
from rmot_lib.output.files import sha256, visible_files, write_atomic
from rmot_lib.runtime.user_cache import cache_folder

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def cached(
    function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """`function(*args, **kwargs)`, computed once; every call repeats its warnings and reads."""
    call = inspect.signature(function).bind(*args, **kwargs)
    # Each device has its own random numbers, so what "auto" stands for is part of the key.
    auto = os.environ.get("RMOT_DEVICE") or "auto"
    key = joblib.hash(_content([function, call.arguments, auto]), hash_name="sha1")
    path = cache_folder() / f"{key}.pickle"
    path.parent.mkdir(parents=True, exist_ok=True)
    # A second notebook that wants the same result waits for it instead of computing it too.
    with FileLock(path.with_suffix(".lock")):
        entry = _read(path)
        if entry is None:
            usage = Usage()
            with warnings.catch_warnings(record=True) as caught:
                result = function(*args, **kwargs)
            messages = [(str(warning.message), warning.category) for warning in caught]
            entry = result, messages, usage.chains
            write_atomic(path, pickle.dumps(entry))
    note(entry[2])
    for message, category in entry[1]:
        warnings.warn(message, category, stacklevel=2)
    return entry[0]


def _read(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except (FileNotFoundError, EOFError, pickle.UnpicklingError):
        return None


def _content(value: Any) -> Any:
    """What a result can depend on: a file's bytes and not its place, a tensor's numbers."""
    if isinstance(value, Path):
        files = visible_files(value) if value.is_dir() else [value]
        return [(str(file.relative_to(value.parent)), sha256(file)) for file in files]
    if isinstance(value, DataFolder):
        return _content([value.path, value.sample, value.filters])
    if isinstance(value, torch.Tensor):
        return value.detach().cpu().numpy()
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, Mapping):
        return [(repr(key), _content(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_content(item) for item in value]
    if isinstance(value, functools.partial):
        return _content([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return _content([value.__func__, value.__self__])
    if inspect.isfunction(value) or inspect.isclass(value):
        if value.__module__ == "__main__" or "<" in value.__qualname__:
            raise InputError(f"cannot cache {value.__qualname__}: it is not a library function")
        return f"{value.__module__}.{value.__qualname__}"
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [type(value).__qualname__, _content(fields)]
    if type(value).__module__.startswith("rmot_lib") and hasattr(value, "__dict__"):
        return [type(value).__qualname__, _content(vars(value))]
    return repr(value) if isinstance(value, str | int | float) else value
