"""The traffic-light backtest of §5.7, and two tests of intervals meant for the next day."""

import datetime as dt
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError, warn
from rmot_lib.frtb.backtest.coverage import traffic_light
from rmot_lib.frtb.backtest.daily import Record, days_of, study_all
from rmot_lib.frtb.backtest.forecast import CONTRACTS, marked_price
from rmot_lib.frtb.moves import check_built_in
from rmot_lib.market import DataFolder, MissingDataError
from rmot_lib.market.splits import split_between_chains, split_name
from rmot_lib.market.venues import us_holidays
from rmot_lib.transport import DEFAULT_RADIUS
from rmot_lib.transport.ball import check_ball

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OPTION_TESTS = {"paper": "valuation", "option": "next_day"}
_HEADLINE = ("put", "forward")
_LAYOUT = ("underlying", "columns", "day_first", "expiry", "option_type", "call_code")
_NOTES_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Backtest:
    """`tests` has the three tests of each series, and `contracts` the same for every contract.

    Their columns are those of `TrafficLight`, and `below`, the exceptions under the interval.
    `days` has each interval beside the next day's price, `fits` each day's model, and `skipped`
    each day that could not be judged, with the reason. `resumed` days came from checkpoints.
    """

    tests: pd.DataFrame
    contracts: pd.DataFrame = field(repr=False)
    days: pd.DataFrame = field(repr=False)
    fits: pd.DataFrame = field(repr=False)
    skipped: pd.DataFrame = field(repr=False)
    radius: float
    synthetic: bool
    resumed: int

    def plot(
        self, ax: "Axes | None" = None, *, test: str | None = None, series: str | None = None
    ) -> "Figure":
        """Each day's interval and the next day's price, with the exceptions marked.

        A new figure has a panel for each test, or for `test` alone; given axes show `test`, by
        default "option". `series` is by default the first.
        """
        from rmot_lib.frtb.backtest.plots import exceptions

        return exceptions(self.days, ax, test, series, synthetic=self.synthetic)

    def __str__(self) -> str:
        return self.tests.to_string(index=False, float_format="{:.3g}".format)

    def _repr_html_(self) -> str:
        return self.tests.to_html(index=False, float_format="{:.3g}".format)


def backtest(
    data: DataFolder | str | os.PathLike[str] | None = None,
    *,
    series: str | Sequence[str] | None = None,
    days: int | None = None,
    radius: float = DEFAULT_RADIUS,
    prior: str = "paper",
    jobs: int | None = 1,
    scheduler: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    **reading: Any,
) -> Backtest:
    """Judge each day's intervals against the next trading day's prices.

    The tests are "paper" (today's RMOT bounds on an option), "option" (a 99% interval for it that
    allows for a day's move) and "underlying" (the same for the forward). They run on the last
    `days` of every series of daily chains in `data`, or of the sample market. `prior` is "paper"
    or "jumps".

    `jobs` counts processes: None for as many as pay, -1 for every core. `scheduler` is the address
    of a Dask cluster to use instead. Days found in the folder `checkpoints` are not computed again.
    `reading` goes to `load_chain`.
    """
    reading = {name: value for name, value in reading.items() if value is not None}
    _check(days, radius, reading)
    check_built_in(prior)
    layout = {name: value for name, value in reading.items() if name in _LAYOUT}
    market = data if isinstance(data, DataFolder) else DataFolder(data, **layout)
    reading = {"filters": market.filters} | market.reading | reading
    names = dict.fromkeys([series] if isinstance(series, str) else series or market.series)
    if not names:
        market.daily_dates()  # says why there is no series
    wanted = [
        replace(day, prior=prior)
        for name in names
        for day in days_of(market, name, days, radius, reading)
    ]
    records, resumed = study_all(
        wanted, jobs, scheduler, Path(checkpoints) if checkpoints else None
    )
    labelled: list[Record] = [
        {"series": day.series} | r for day, r in zip(wanted, records, strict=True)
    ]
    scored, skipped = _score(labelled)
    fits = pd.DataFrame(
        {"series": r["series"], "date": _date(r)} | r["forecast"]["fit"]
        for r in labelled
        if "forecast" in r
    )
    for caveat in _caveats(labelled, fits):
        warn(caveat)
    contracts = _judge(scored)
    tests = contracts[contracts["contract"].isin(_HEADLINE)].reset_index(drop=True)
    return Backtest(tests, contracts, scored, fits, skipped, radius, market.synthetic, resumed)


def _check(days: int | None, radius: float, reading: dict[str, Any]) -> None:
    check_ball("chi2", radius)
    if days is not None and days < 2:
        raise InputError(f"A backtest needs at least two days, not {days}.")
    for name in ("date", "spot", "forward"):
        if name in reading:
            raise InputError(f"One {name} cannot serve every day: each comes from its own file.")


def _date(record: Record) -> dt.date:
    return dt.date.fromisoformat(record["date"])


def _score(records: list[Record]) -> tuple[pd.DataFrame, pd.DataFrame]:
    dates = sorted(map(_date, records))
    years = range(dates[0].year, dates[-1].year + 1)
    closed = np.array([day for year in years for day in us_holidays(year)], "datetime64[D]")
    rows: list[Record] = []
    skipped = []
    for name, days in itertools.groupby(records, lambda record: record["series"]):
        # A stable sort: of two files that hold one date, the later is judged against the next day.
        for today, after in itertools.pairwise(sorted(days, key=_date)):
            place = {"series": name, "date": _date(today)}
            if reason := _obstacle(today, after, closed):
                skipped.append(place | {"reason": reason})
            else:
                outcomes = _outcomes(today["forecast"], after["marks"])
                rows += [place | {"next_date": _date(after)} | row for row in outcomes]
    if not rows:
        raise MissingDataError(
            f"No day can be judged against the next. {skipped[0]['date']}: {skipped[0]['reason']}"
        )
    scored = pd.DataFrame(rows)
    scored["exception"] = ~scored["realised"].between(scored["lower"], scored["upper"])
    return scored, pd.DataFrame(skipped, columns=["series", "date", "reason"])


def _obstacle(today: Record, after: Record, holidays: np.ndarray) -> str | None:
    if "forecast" not in today:
        return today["problem"]
    if today["date"] == after["date"]:
        return "Another file holds the same date."
    if np.busday_count(_date(today) + dt.timedelta(days=1), _date(after), holidays=holidays):
        return f"The next trading day is missing; the next chain is of {after['date']}."
    if "marks" not in after:
        return f"The next day's chain is unusable. {after['problem']}"
    if (smile := today["forecast"]["smile"]) not in after["marks"]:
        return f"The next day has no quotes of {smile}."
    if ratio := _split(today["marks"][smile], after["marks"][smile]):
        reason = (
            f"The forward goes from {today['marks'][smile]['forward']:g} to "
            f"{after['marks'][smile]['forward']:g} on {after['date']} while implied vols stay "
            f"calm, which is taken for a {split_name(ratio)}."
        )
        warn(f"{today['series']}: {today['date']} is not judged. {reason}")
        return reason
    return None


def _split(today: Record, after: Record) -> float | None:
    old, new = (np.interp(m["forward"], m["strikes"], m["total_vols"]) for m in (today, after))
    return split_between_chains(after["forward"] / today["forward"], new / old)


def _outcomes(forecast: Record, marks: Record) -> Iterator[Record]:
    mark = marks[forecast["smile"]]

    def row(name: str, contract: str, strike: float, *prices: float) -> Record:
        columns = zip(("price", "lower", "upper", "realised"), prices, strict=True)
        which = {"name": name, "contract": contract, "smile": forecast["smile"], "strike": strike}
        return which | dict(columns) | {"quoted": math.isnan(strike) or strike in mark["strikes"]}

    for name, interval in _OPTION_TESTS.items():
        for contract, (kind, _) in CONTRACTS.items():
            held = forecast["contracts"][contract]
            realised = marked_price(mark, kind, held["strike"])
            yield row(name, contract, held["strike"], held["price"], *held[interval], realised)
    yield row(
        "underlying",
        "forward",
        math.nan,
        forecast["forward"],
        *forecast["next_day"],
        mark["forward"],
    )


def _judge(scored: pd.DataFrame) -> pd.DataFrame:
    """One observation a day for each contract, with a break wherever a day was not judged."""
    rows = []
    keys = ["series", "name", "contract"]
    for labels, days in scored.groupby(keys, sort=False):
        breaks = np.flatnonzero(days["date"].to_numpy()[1:] != days["next_date"].to_numpy()[:-1])
        light = traffic_light(np.insert(days["exception"].to_numpy(float), breaks + 1, np.nan))
        below = {"below": int((days["realised"] < days["lower"]).sum())}
        rows.append(dict(zip(keys, labels, strict=True)) | asdict(light) | below)
    return pd.DataFrame(rows)


def _caveats(records: list[Record], fits: pd.DataFrame) -> Iterator[str]:
    notes = [note for record in records for note in record["notes"]]
    notes += [f"{r['date']} has no forecast. {r['problem']}" for r in records if "problem" in r]
    distinct = list(dict.fromkeys(notes))
    yield from distinct[:_NOTES_SHOWN]
    if len(distinct) > _NOTES_SHOWN:
        yield f"There are {len(distinct) - _NOTES_SHOWN} more notes on the daily chains."
    if failed := (~fits["converged"]).sum():
        yield f"On {failed} days the fit or a bound did not converge; they are judged all the same."
