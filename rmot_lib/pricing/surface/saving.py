"""A surface as JSON: its prior, its quotes before and after repair, and each expiry's law.

With the laws at hand, an answer needs neither PyTorch nor a tilt. Version 1 files have none, and
are tilted when they are asked. Floats are written in full, the laws' arrays as base64 of
little-endian doubles, and a checksum shows any damage that still leaves valid JSON.
"""

import base64
import dataclasses
import datetime as dt
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import Chain, Smile
from rmot_lib.output.files import write_atomic
from rmot_lib.output.formats import jsonable
from rmot_lib.pricing.fitted import FittedChain, PriorFit, SavedModel
from rmot_lib.pricing.surface.tilting import Exponent, Tilted
from rmot_lib.transport.priors import KnownPrior, Spline

KIND = "rmot surface"
VERSION = 2
_PARTS = {1: ("prior", "chain", "repaired"), 2: ("prior", "chain", "repaired", "laws")}
_MODELS = ("RoughHeston", "RoughJumps")
_PLAIN_FACTS = ("name", "iv_rmse", "notes", "warnings", "reach")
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


def write(path: str | os.PathLike[str], fitted: FittedChain) -> None:
    prior, model = fitted.prior, type(fitted.prior.model)
    if model.__name__ not in _MODELS or not model.__module__.startswith("rmot_lib."):
        raise InputError(
            f"A saved surface holds data and never code, so it cannot hold a {model.__name__}: "
            "use the prior jumps or paper."
        )
    path = Path(path).expanduser()
    check_target(path)
    described = {"model": model.__name__, "parameters": prior.model}
    described |= {"by_expiry": prior.by_expiry.to_dict("list")}
    described |= {name: getattr(prior, name) for name in _PLAIN_FACTS}
    described["params"] = list(prior.params.items())  # A tool may sort a dict's keys.
    tilts = [fitted.tilts[place] for place in range(len(fitted.repaired))]
    laws = [_law_as_data(tilted, tilts) for tilted in tilts]
    body = jsonable(
        {"prior": described, "chain": fitted.chain, "repaired": fitted.repaired, "laws": laws}
    )
    header = {"kind": KIND, "format_version": VERSION, "sha256": _checksum(body)}
    try:
        write_atomic(path, json.dumps(header | body, allow_nan=False) + "\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def read(path: str | os.PathLike[str]) -> FittedChain:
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
        body = {name: content.get(name) for name in _PARTS.get(version, ())}
        is_intact = version in _PARTS and content["sha256"] == _checksum(body)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is cut short or incomplete. {_REMEDY}") from error
    if is_newer:
        raise InputError(
            f"{path} has format version {version}, and this rmot reads up to version {VERSION}: "
            "upgrade rmot, or fit the chain again."
        )
    if not is_intact:
        raise InputError(f"{path} is damaged: it has changed since it was saved. {_REMEDY}")
    try:
        prior = _prior(content["prior"])
        fitted = FittedChain(_chain(content["chain"]), prior, _smiles(content["repaired"]))
        for place, law in enumerate(body.get("laws", ())):
            fitted.tilts.made[place] = _law_from_data(law, prior, fitted.tilts.made)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}. {_REMEDY}") from error
    return fitted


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
        "altered": _smiles(saved.get("altered", [])),
        "dropped_expiries": {date(day): why for day, why in saved["dropped_expiries"].items()},
    }
    return Chain(**plain | typed)


def _prior(saved: dict[str, Any]) -> PriorFit:
    by_expiry = pd.DataFrame(saved["by_expiry"])
    by_expiry["expiry"] = [dt.date.fromisoformat(day) for day in by_expiry["expiry"]]
    if saved["model"] not in _MODELS:
        raise ValueError(f"it names the unknown model {saved['model']!r}")
    source = SavedModel(saved["model"], saved["parameters"])
    facts: Any = {name: saved[name] for name in _PLAIN_FACTS if name in saved}
    facts |= {name: tuple(facts.get(name, ())) for name in ("notes", "warnings")}
    if "params" in saved:
        facts["params"] = dict(saved["params"])
    else:  # Version 1, whose laws need the model anyway.
        from rmot_lib.model.fields import parameter_values

        facts["params"] = parameter_values(source.build())
    return PriorFit(source=source, by_expiry=by_expiry, **facts)


def _law_as_data(tilted: Tilted, every: list[Tilted]) -> dict[str, Any]:
    prior, exponent = tilted.prior, tilted.exponent
    arrays = {"breaks": prior.spline.breaks, "coefficients": prior.spline.coefficients}
    arrays |= {"knots": exponent.knots, "values": exponent.values, "log_edges": tilted.log_edges}
    # JSON has no infinity, which a critical moment may be.
    arrays["critical_moments"] = np.array(prior.critical_moments)
    return {name: _encoded(values) for name, values in arrays.items()} | {
        "horizon": prior.maturity,
        "peak_width": prior.peak_width,
        "tail_start": exponent.tail_start,
        "tail_mean": exponent.tail_mean,
        "rivals": [every.index(rival) for rival in tilted.rivals],
        "bid_cut": tilted.bid_cut,
    }


def _law_from_data(saved: dict[str, Any], fit: PriorFit, earlier: dict[int, Tilted]) -> Tilted:
    def array(name: str) -> Array:
        return np.frombuffer(base64.b64decode(saved[name]), "<f8")

    breaks, (lowest, highest) = array("breaks"), array("critical_moments").tolist()
    spline = Spline(breaks, array("coefficients").reshape(-1, len(breaks) + 1))
    return Tilted(
        KnownPrior(
            fit, saved["horizon"], fit.reach, (lowest, highest), saved["peak_width"], spline
        ),
        Exponent(array("knots"), array("values"), saved["tail_start"], saved["tail_mean"]),
        array("log_edges"),
        tuple(earlier[place] for place in saved["rivals"]),
        saved["bid_cut"],
    )


def _encoded(values: Array) -> str:
    return base64.b64encode(np.ascontiguousarray(values, "<f8").tobytes()).decode()
