"""The object through which a notebook gets its inputs and shows its results.

A chapter writes no files. Each result is a cell output that carries its own record in the output's
metadata, so an executed notebook is the whole of a chapter's evidence.
"""

import dataclasses
import functools
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder, MissingDataError
from rmot_lib.market.usage import ChainName, Usage
from rmot_lib.output.files import csv_text
from rmot_lib.output.formats import jsonable
from rmot_lib.paper.authoring import images
from rmot_lib.paper.authoring.cache import cached
from rmot_lib.paper.authoring.captions import find_caption
from rmot_lib.paper.authoring.chains import in_rows, narrowed, phrase
from rmot_lib.paper.authoring.notes import show_warnings_as_notes, without_place
from rmot_lib.paper.authoring.solutions import publish
from rmot_lib.paper.authoring.style import use_style
from rmot_lib.paper.claims.catalogue import catalogue, find_claim
from rmot_lib.paper.claims.exhibits import numbered
from rmot_lib.paper.claims.judging import find_rule, judge
from rmot_lib.paper.claims.rule import verdict
from rmot_lib.paper.claims.verdicts import Finding, admitted, describe
from rmot_lib.paper.markdown import flatten, frame_table, plain

Size = TypeVar("Size")
Result = TypeVar("Result")
PROFILES = ("quick", "paper")


class Chapter:
    """A notebook's data, profile, device and seed, and the way it shows what it finds.

    Where a method takes `data`, that says what the result rests on: "market" for the chapter's
    data folder, "synthetic" for data that the chapter made, or "none" for mathematics alone.
    `volatile` marks a timing, which differs from run to run and is never compared.
    `based_on` has the ticker and day of each chain behind a result. By default it is all that the
    chapter has read so far, or those of them that the result's own `ticker` and `day` name.
    """

    def __init__(
        self,
        data: str | Path | None = None,
        profile: str = "quick",
        device: str = "auto",
        seed: int = 0,
    ) -> None:
        if profile not in PROFILES:
            raise InputError(f"unknown profile {profile!r}: use quick or paper")
        self._folder = Path(data).expanduser().resolve() if data else None
        self.profile, self.device, self.seed = profile, device, seed
        self._usage = Usage()
        use_style()
        show_warnings_as_notes(self._folder)

    @functools.cached_property
    def market(self) -> DataFolder:
        """The run's data folder, or the sample market, kept to liquid quotes as the paper's are."""
        return DataFolder(self._folder, filters="relaxed")

    def size(self, quick: Size, paper: Size) -> Size:
        """The value for this run's profile."""
        return quick if self.profile == "quick" else paper

    def cached(self, function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Result:
        """Call a library function once for all notebooks, given the same data and code."""
        return cached(function, *args, **kwargs)

    def say(self, text: str, *, volatile: bool = False) -> None:
        """Show a computed sentence, in Markdown."""
        self._show(textwrap.dedent(text).strip(), kind="text", volatile=volatile)

    def show(
        self,
        result: Figure | pd.DataFrame | Sequence[Mapping[str, Any]],
        name: str,
        /,
        *,
        data: str | None = None,
        formats: str | Mapping[str, str] | None = None,
        digits: int = 3,
        volatile: bool = False,
        based_on: Iterable[ChainName] | None = None,
        **fields: Any,
    ) -> None:
        """Show one of the book's figures or tables under its caption, filled in with `fields`."""
        caption = find_caption(name)
        text = caption.filled(**fields)
        shared: dict[str, Any] = {
            "data": data or caption.data,
            "function": caption.code(),
            "volatile": volatile,
            "based_on": narrowed(self._usage.chains, fields) if based_on is None else based_on,
        }
        if isinstance(result, Figure):
            self.figure(result, name, text, **shared)
        else:
            label = name if caption.saved else None
            self.table(result, label, text, formats=formats, digits=digits, **shared)

    def judge(
        self,
        id: str,
        /,
        *,
        control: Mapping[str, Any],
        positive: Mapping[str, Any] | None = None,
        volatile: bool = False,
        **measurements: Any,
    ) -> None:
        """Record the verdict that a claim's rule gives on these measurements.

        The rule is run again with those in `control` put in their place, and must fail that.
        It is also run with those in `positive`, from a world where the claim is true, and must
        pass that.
        """
        source = self._source(find_rule(id).data)
        self._record(judge(id, source, measurements, control, positive), volatile)

    def figure(
        self,
        figure: Figure,
        label: str,
        caption: str,
        *,
        data: str,
        function: Callable | None = None,
        volatile: bool = False,
        based_on: Iterable[ChainName] | None = None,
    ) -> None:
        """Show a figure, which a run saves as `label`.png; `function` computed what it shows."""
        used = set(self._usage.chains if based_on is None else based_on)
        record = self._exhibit("figure", label, caption, data, function, used)
        record["volatile"] = volatile
        image = images.png(figure)
        if numbered(record):
            record["vectors"] = images.vectors(figure)
        plt.close(figure)
        publish(
            {"image/png": image},
            {"rmot": record, "image/png": {"width": round(96 * figure.get_figwidth())}},
        )
        self._show(record["caption"], kind="figure-caption")

    def table(
        self,
        frame: pd.DataFrame | Sequence[Mapping[str, Any]],
        label: str | None = None,
        caption: str = "",
        *,
        data: str,
        formats: str | Mapping[str, str] | None = None,
        digits: int = 3,
        function: Callable | None = None,
        volatile: bool = False,
        based_on: Iterable[ChainName] | None = None,
    ) -> None:
        """Show a rounded table. With a `label`, a run also saves it as `label`.csv."""
        frame = flatten(pd.DataFrame(frame))
        used = in_rows(set(self._usage.chains if based_on is None else based_on), frame)
        record = self._exhibit("table", label, caption, data, function, used)
        csv = csv_text(frame) if label else None
        self._show(frame_table(frame, formats, digits), **record, csv=csv, volatile=volatile)
        if record["caption"]:
            self._show(record["caption"], kind="caption")

    def algorithm(self, number: int, function: Callable) -> None:
        """Say which function implements one of the paper's algorithms."""
        if str(number) not in catalogue()["algorithms"]:
            raise InputError(f"the paper has no Algorithm {number}")
        name = _qualified(function)
        text = f"The paper's Algorithm {number} is `{name}`."
        self._show(text, kind="algorithm", label=str(number), function=name)

    def claim(
        self,
        id: str,
        *,
        measured: str,
        values: Mapping[str, Any],
        rule: str,
        data: str,
        reproduced: Any,
        conditional: Any = False,
        refuted: Any = False,
        instead: str | None = None,
        volatile: bool = False,
    ) -> None:
        """Record a verdict by a rule of your own, in place of the library's.

        It is the first true one of `refuted`, `reproduced` and `conditional`.
        With none true it is not reproduced. A claim about markets is not testable on synthetic
        data, whatever was measured. `instead` says in a sentence what works in the claim's place.
        """
        source = self._source(data)
        claimed = verdict(reproduced=reproduced, conditional=conditional, refuted=refuted)
        found, reason = admitted(find_claim(id), source, claimed)
        finding = Finding(id, found, source, measured, rule, jsonable(values), instead, reason)
        self._record(finding, volatile)

    def not_testable(self, id: str, reason: str) -> None:
        """Record that the data cannot decide a claim; `reason`, plain text, says what would."""
        reason = plain(without_place(reason, self._folder))
        self._record(Finding(id, "not-testable", self._source("market"), reason=reason), False)

    def require(self, present: Any, needs: str) -> None:
        """Unless `present`, stop here: the page says what it `needs`, and later claims are open."""
        if not present:
            raise MissingDataError(f"the data folder lacks {needs}")

    def _record(self, finding: Finding, volatile: bool) -> None:
        text = describe(finding)
        self._show(text, kind="claim", finding=dataclasses.asdict(finding), volatile=volatile)

    def _source(self, data: str) -> str:
        if data == "market":
            return "synthetic" if self.market.synthetic else "real"
        if data not in ("synthetic", "none"):
            raise InputError(f"data is market, synthetic or none, not {data!r}")
        return data

    def _exhibit(
        self,
        kind: str,
        label: str | None,
        caption: str,
        data: str,
        function: Callable | None,
        chains: set[ChainName],
    ) -> dict[str, Any]:
        if label is not None and not re.fullmatch(r"[a-z0-9_]+", label):
            raise InputError(f"label {label!r} names a file: use a to z, digits and underscores")
        source, exhibit = self._source(data), numbered({"kind": kind, "label": label})
        words = [
            f"**{exhibit.name} of the paper, recomputed.**" if exhibit else "",
            *caption.split(),
        ]
        chains = chains if data == "market" else set()
        if data != "none":
            origin = plain(self._quotes_of(chains)) if data == "market" else "synthetic"
            words.append(f"Data: {origin}.")
        return {
            "kind": kind,
            "label": label,
            "caption": " ".join(words).strip(),
            "data": source,
            "function": function and _qualified(function),
            "chains": [f"{ticker} {day}" for ticker, day in sorted(chains)],
        }

    def _quotes_of(self, chains: set[ChainName]) -> str:
        if self._folder is None or not chains:
            return self.market.label
        return f"{'synthetic' if self.market.synthetic else 'market'} quotes of {phrase(chains)}"

    def _show(self, markdown: str, **record: Any) -> None:
        text = without_place(markdown, self._folder)
        publish({"text/markdown": text}, {"rmot": record})


def _qualified(function: Callable) -> str:
    return f"{function.__module__}.{function.__qualname__}"
