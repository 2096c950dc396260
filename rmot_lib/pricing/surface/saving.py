"""A surface as JSON: its prior, and its quotes before and after repair.

The laws follow from those by a deterministic calculation, so they are not stored. Floats are
written in full, and a checksum shows any damage that still leaves valid JSON.
"""

import dataclasses
import datetime as dt
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market import Chain, Smile
from rmot_lib.model import RoughHeston, RoughJumps
from rmot_lib.output.files import write_atomic
from rmot_lib.output.formats import jsonable
from rmot_lib.pricing.surface.summary import PriorFit

KIND = "rmot surface"
VERSION = 1
_MODELS: dict[str, Any] = {model.__name__: model for model in (RoughHeston, RoughJumps)}
_REMEDY = "Fit the chain again, with rmot fit CHAIN --out FILE."


def is_saved_surface(path: str | os.PathLike[str]) -> bool:
    """By its content, even if that is cut short or otherwise damaged."""
    if not Path(path).is_file():
        return False
    content = Path(path).read_bytes().replace(b"\0", b"")  # UTF-16 has zeros between its letters
    return f'"{KIND}"'.encode() in content


def check_target(path: str | os.PathLike[str]) -> None:
    if Path(path).exists() and not is_saved_surface(path):
        raise InputError(f"{path} exists and is not a saved surface: choose another name.")


def write(
    path: str | os.PathLike[str], chain: Chain, prior: PriorFit, repaired: Sequence[Smile]
) -> None:
    model = type(prior.model)
    if model not in _MODELS.values():
        raise InputError(
            f"A saved surface holds data and never code, so it cannot hold a {model.__name__}: "
            "use the prior jumps or paper."
        )
    path = Path(path).expanduser()
    check_target(path)
    described = {"name": prior.name, "model": model.__name__, "parameters": prior.model}
    fit = {"iv_rmse": prior.iv_rmse, "by_expiry": prior.by_expiry.to_dict("list")}
    body = jsonable(
        {"prior": described | fit | {"notes": prior.notes}, "chain": chain, "repaired": repaired}
    )
    header = {"kind": KIND, "format_version": VERSION, "sha256": _checksum(body)}
    try:
        write_atomic(path, json.dumps(header | body, allow_nan=False) + "\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def read(path: str | os.PathLike[str]) -> tuple[Chain, PriorFit, tuple[Smile, ...]]:
    path = Path(path).expanduser()
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not is_saved_surface(path):
        raise InputError(f"{path} is not a saved surface. If it is an option chain, use fit.")
    try:
        content = json.loads(text)
        version = content["format_version"]
        is_newer = version > VERSION
        body = {name: content.get(name) for name in ("prior", "chain", "repaired")}
        is_intact = version == VERSION and content["sha256"] == _checksum(body)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is cut short or incomplete. {_REMEDY}") from error
    if is_newer:
        raise InputError(
            f"{path} has format version {version}, and this rmot reads version {VERSION}: upgrade "
            "rmot, or fit the chain again."
        )
    if not is_intact:
        raise InputError(f"{path} is damaged: it has changed since it was saved. {_REMEDY}")
    try:
        return _chain(content["chain"]), _prior(content["prior"]), _smiles(content["repaired"])
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}. {_REMEDY}") from error


def _checksum(body: Any) -> str:
    """The same however a tool has indented the file, ordered its keys or spelt its numbers."""
    with_floats = json.loads(json.dumps(body), parse_int=float)
    return hashlib.sha256(json.dumps(with_floats, sort_keys=True).encode()).hexdigest()


def _smiles(saved: list[dict[str, Any]]) -> tuple[Smile, ...]:
    return tuple(Smile(**smile) for smile in saved)


def _chain(saved: dict[str, Any]) -> Chain:
    date = dt.date.fromisoformat
    names = {field.name for field in dataclasses.fields(Chain)}
    plain: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in saved.items() if k in names}
    typed = {
        "quote_date": date(saved["quote_date"]),
        "smiles": _smiles(saved["smiles"]),
        "dropped_expiries": {date(day): why for day, why in saved["dropped_expiries"].items()},
    }
    return Chain(**plain | typed)


def _prior(saved: dict[str, Any]) -> PriorFit:
    by_expiry = pd.DataFrame(saved["by_expiry"])
    by_expiry["expiry"] = [dt.date.fromisoformat(day) for day in by_expiry["expiry"]]
    model = _MODELS[saved["model"]](**saved["parameters"])
    return PriorFit(saved["name"], model, saved["iv_rmse"], by_expiry, tuple(saved["notes"]))
