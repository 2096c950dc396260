"""From a book and a folder of data to each position's value, and the total."""

import datetime as dt
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.basket.references import ReferenceNames
from rmot_lib.basket.sampling import check_paths
from rmot_lib.calibration.plans import PriorChoice, check_prior
from rmot_lib.errors import InputError, refuse_unknown, warn
from rmot_lib.market import DataFolder
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.closes import CLOSES
from rmot_lib.market.reading.headers import split_columns
from rmot_lib.market.reading.tables import Source
from rmot_lib.pricing.request import read_doubt
from rmot_lib.pricing.results import VALUES, SurfaceBounds
from rmot_lib.runtime.devices import Device, resolve_device
from rmot_lib.transport import DEFAULT_RADIUS
from rmot_lib.valuation import saving
from rmot_lib.valuation.changes import changes_since
from rmot_lib.valuation.kinds import AMERICAN
from rmot_lib.valuation.measures import Legs, Market, Piece
from rmot_lib.valuation.pieces import Pieces, value_pieces
from rmot_lib.valuation.positions import Book, Position, by_name
from rmot_lib.valuation.reader import BadRow, read_rows

_OTHER_DEFAULTS = (
    "The prior is jumps. The commands for baskets and capital use the paper's by default, and so "
    "give other prices."
)


@dataclass(frozen=True, eq=False)
class Valuation:
    """A book's present values on one day. `problems` says why a position has none.

    `changes` is None unless an earlier day was given as `since`.
    """

    quote_date: dt.date
    synthetic: bool
    problems: Mapping[str, str]
    notes: tuple[str, ...]
    positions: Mapping[str, Legs] = field(repr=False)
    pieces: Pieces = field(repr=False)
    since: dt.date | None = None
    changes: pd.DataFrame | None = field(default=None, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """One row a position: its price, RMOT interval and classical bounds, or its `problem`."""
        rows = []
        for name, legs in self.positions.items():
            row: dict[str, Any] = {"name": name, **described(legs)}
            pieces = self.pieces.of.get(name, {})
            row |= _added(list(pieces.values()))
            styles = {"American" if leg.kind in AMERICAN else "European" for leg in legs}
            row["exercise"] = " and ".join(sorted(styles))
            how = "netted on" if len(pieces) == 1 else "added over"
            row["bounded"] = f"{how} {'; '.join(map(str, pieces))}" * bool(pieces)
            rows.append(row | {"problem": self.problems.get(name, "")})
        return pd.DataFrame(rows)

    def totals(self) -> pd.DataFrame:
        """One row a measure, with all its positions netted, and last the total, which adds them."""
        rows, netted = [], []
        for measure, piece in self.pieces.netted.items():
            own = [each[measure] for each in self.pieces.of.values() if measure in each]
            # The positions' classical bounds hold too, and on paths their sum can be the closer.
            values, added = piece.values.copy(), np.sum([each.values for each in own], axis=0)
            values[3:] = max(values[3], added[3]), min(values[4], added[4])
            netted.append(replace(piece, values=values))
            how = f"{len(own)} positions netted" if len(own) > 1 else "1 position"
            rows.append({"name": str(measure), **_added(netted[-1:]), "bounded": how})
        several = f"netted on each of {len(netted)} measures, and added"
        how = {0: "nothing is valued", 1: "netted"}.get(len(netted), several)
        how += f"; leaves out {len(self.problems)} with a problem" * bool(self.problems)
        return pd.DataFrame([*rows, {"name": "total", **_added(netted), "bounded": how}])

    def explain(self) -> pd.DataFrame:
        """One row for each position and measure, as in the `explain` of the result behind it."""
        frame = pd.DataFrame(
            {"name": name, "measure": str(measure), **piece.explain()}
            for name in self.positions
            for measure, piece in self.pieces.of.get(name, {}).items()
        )
        return frame.fillna(dict.fromkeys(frame.select_dtypes(exclude="number"), ""))

    def save(self, path: str | os.PathLike[str], *, explain: bool = False) -> None:
        """As .csv or .xlsx. Only an earlier valuation is overwritten."""
        saving.save(path, self.tables(explain=explain), self.notes)

    def tables(self, *, explain: bool = False) -> dict[str, pd.DataFrame]:
        """The sheets of the workbook."""
        tables = {"positions": self.to_frame(), "totals": self.totals()}
        if self.changes is not None:
            tables["changes"] = self.changes
        return tables | ({"explanation": self.explain()} if explain else {})

    def __str__(self) -> str:
        table = pd.concat([self.to_frame(), self.totals().tail(1)])[["name", *VALUES]]
        problems = [f"{name}: {why}" for name, why in self.problems.items()]
        text = table.to_string(index=False, float_format="{:,.2f}".format)
        return "\n".join([text, *self.notes, *problems])

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, float_format="{:,.2f}".format)


def value(
    book: Book | Source,
    data: DataFolder | str | os.PathLike[str] | None = None,
    *,
    date: DateLike | None = None,
    since: DateLike | None = None,
    coverage: float | None = None,
    radius: float | None = None,
    prior: PriorChoice = "jumps",
    references: ReferenceNames = None,
    paths: int | None = None,
    seed: int = 0,
    device: Device = "auto",
    closes: Source | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    trust_closes: bool = False,
    **cleaning: Any,
) -> Valuation:
    """Price and bound each position of a book, on a folder's chains or the sample market.

    `date` picks a day of the folder, by default the latest, and `since` an earlier one to compare
    with. `coverage` and `radius` are as in `Surface.bounds`. Paths and baskets have no coverage, so
    they use `radius` or its default. `references` are as in `basket_bounds`. `columns` and
    `day_first` say how to read the book and `closes`, and `cleaning` goes to `QuoteTable.clean`.

    A position that cannot be read or priced is left out with a warning, and is in `problems`.
    """
    refuse_unknown(cleaning, value, QuoteTable.clean)
    check_prior(prior)
    read_doubt("chi2", radius, coverage, prior)
    sampling: dict[str, Any] = {"seed": seed, "device": resolve_device(device)}
    if paths is not None:
        check_paths(paths, 1, seed)
        sampling["paths"] = paths
    of_book, of_closes = split_columns(columns, CLOSES.fields)
    rows = book if isinstance(book, Book) else read_rows(book, columns=of_book, day_first=day_first)
    folder = data if isinstance(data, DataFolder) else DataFolder(data)
    folder = folder.with_closes(closes, columns=of_closes, day_first=day_first)
    data = folder if date is None else folder.on(date)
    today = data.snapshot_date
    if since is not None and as_date(since) >= today:
        raise InputError(f"`since=` must be a day before the quotes of {today}, not {since}.")
    earlier = None if since is None else folder.on(since)

    named = by_name(row if isinstance(row, BadRow) else row.spelt_as(data.tickers) for row in rows)
    unread = {n: row.reason for n, own in named.items() for row in own if isinstance(row, BadRow)}
    positions = {n: [row for row in own if isinstance(row, Position)] for n, own in named.items()}
    ball = {n: size for n, size in (("coverage", coverage), ("radius", radius)) if size is not None}
    of_baskets = {"references": references, "trust_closes": trust_closes}
    market = Market(data, prior, ball, sampling, of_baskets, cleaning)
    pieces = value_pieces(market, {n: legs for n, legs in positions.items() if n not in unread})
    problems = {n: why for n in named if (why := unread.get(n) or pieces.problems.get(n))}
    for name, why in problems.items():
        warn(f"{name} is not valued. {why}")
    notes = _notes(market, pieces)
    found = Valuation(today, data.synthetic, problems, notes, positions, pieces)
    if earlier is None:
        return found
    changes = changes_since(earlier, market, positions, pieces)
    for name, why in changes.loc[changes["problem"] != "", ["name", "problem"]].to_numpy():
        warn(f"The change in {name} is not known. {why}")
    notes = (*notes, f"Changes are since {earlier.snapshot_date}.")
    return replace(found, notes=notes, since=earlier.snapshot_date, changes=changes)


def described(legs: Legs) -> dict[str, str]:
    """A position's terms, as text."""
    return {
        "underlying": " ".join(dict.fromkeys(ticker for leg in legs for ticker in leg.basket)),
        "expiry": " ".join(map(str, sorted({leg.expiry for leg in legs}))),
        "payoff": ", ".join(leg.terms for leg in legs),
    }


def _added(pieces: Sequence[Piece]) -> dict[str, float]:
    """No sum has a larger standard error than the sum of its parts' errors."""
    values = np.sum([piece.values for piece in pieces], axis=0) if pieces else [math.nan] * 5
    errors = [piece.std_error for piece in pieces if not math.isnan(piece.std_error)]
    return dict(zip(VALUES, values, strict=True)) | {"std_error": sum(errors or [math.nan])}


def _notes(market: Market, pieces: Pieces) -> tuple[str, ...]:
    data, radius = market.data, market.ball.get("radius", DEFAULT_RADIUS)
    notes = [
        f"Present values from {'synthetic' if data.synthetic else 'market'} quotes of "
        f"{data.snapshot_date}."
    ]
    for result in (piece.result for own in pieces.of.values() for piece in own.values()):
        ball = f"a χ² radius of {radius:g}"
        if isinstance(result, SurfaceBounds):
            if result.coverage is not None:
                ball = f"a coverage of {100 * result.coverage:g}%"
            notes += [f"Intervals on one asset at one date have {ball}.", *result.notes]
        elif result:
            notes.append(f"Paths and baskets are simulated, at {ball}.")
            notes += [_OTHER_DEFAULTS] * (market.prior == "jumps")
    return tuple(dict.fromkeys(notes))
