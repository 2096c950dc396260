"""`rmot capital`: the charge for a book's non-modellable risk factors, by four methods."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rmot_lib.cli.options import (
    PATH,
    closes_options,
    data_option,
    filters_option,
    jobs_option,
    prior_option,
    rate_option,
    reference_option,
    sampling_options,
    stated,
)
from rmot_lib.cli.output import json_option, print_json, print_table

if TYPE_CHECKING:
    from rmot_lib.frtb import Capital


@click.command()
@click.argument("book", type=PATH, required=False)
@data_option
@click.option("--example", is_flag=True, help="Print a $1B book that suits the data, and stop.")
@click.option("--radius", type=float, help="The χ² radius of the bounds, instead of the default.")
@click.option(
    "--horizon", type=int, help="Trading days, instead of the positions' liquidity horizons."
)
@click.option("--stress-year", type=int, help="The year of historical stress, instead of 2008.")
@click.option(
    "--stressed", is_flag=True, help="Calibrate RMOT's scenarios to that year, not today."
)
@click.option("--real-prices", type=PATH, help="A table of expiry and date, to test eligibility.")
@click.option("--scenarios", type=PATH, help="Write RMOT's stress scenarios to this CSV file.")
@click.option("--report", type=PATH, help="Write the daily report to this HTML file.")
@reference_option
@prior_option("paper")
@sampling_options
@jobs_option
@filters_option
@rate_option
@closes_options
@json_option
def command(
    book: Path | None,
    data: Path | None,
    example: bool,
    scenarios: Path | None,
    report: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Charge the positions in BOOK by classical MOT, history, Black-Scholes and RMOT."""
    if example == (book is not None):
        raise click.UsageError("Give a BOOK, or --example alone to print one.")
    from rmot_lib import frtb
    from rmot_lib.frtb.capital.report import REPORT_MARK, SCENARIOS_MARK, free_path
    from rmot_lib.output.files import csv_text

    if book is None:
        positions = frtb.example_book(data).to_frame().astype({"notional": int})
        click.echo(csv_text(positions), nl=False)
        return
    for path, mark in ((scenarios, SCENARIOS_MARK), (report, REPORT_MARK)):
        if path:
            free_path(path, mark)  # refuse before the work, not after it
    result = frtb.capital(book, data, **stated(choices))
    if scenarios:
        frtb.save_scenarios(result, scenarios)
    checklist = []
    if report:
        daily = frtb.daily_report(result)
        daily.save(report)
        checklist = daily.checklist.to_dict("records")
    if as_json:
        print_json(_content(result) | ({"checklist": checklist} if report else {}))
    else:
        _print(result, checklist)


def _content(result: "Capital") -> dict[str, Any]:
    inputs, stress = result.inputs, result.inputs.stress
    proxies = stress.proxies if stress else {}
    return {
        "charges": result.charges,
        "netted_charges": result.netted.charges,
        "classical_attained": result.classical_attained,
        "rmot_ceiling": result.rmot_ceiling,
        "methods": result.to_frame().to_dict("records"),
        "expiries": result.by_expiry().to_dict("records"),
        "risk_factors": result.by_risk_factor().to_dict("records"),
        "positions": result.by_position().to_dict("records"),
        "eligibility": {expiry: factor.eligibility for expiry, factor in result.factors.items()},
        "converged": all(
            f.lowest.converged for f in (*result.factors.values(), *result.risk_factors)
        ),
        "gross_notional": inputs.book.gross_notional,
        "tickers": inputs.book.tickers,
        "quote_date": inputs.quote_date,
        "synthetic": inputs.synthetic,
        "radius": result.radius,
        "horizon": result.horizon,
        "horizons": {expiry: factor.horizon for expiry, factor in result.factors.items()},
        "stressed": result.stressed,
        "stress_year": stress.year if stress else None,
        "proxies": {name: {"proxy": p, "beta": beta} for name, (p, beta) in proxies.items()},
    }


def _print(result: "Capital", checklist: list[dict[str, Any]]) -> None:
    from rmot_lib.frtb.capital.report import describe

    positions = result.by_position()[["name", "notional", "value", "stress_loss"]]
    for table in (positions, result.by_risk_factor().drop(columns="modellable"), result.to_frame()):
        print_table(table, dict.fromkeys(table.select_dtypes("number"), ",.0f"))
        click.echo()
    if checklist:
        print_table(checklist)
        click.echo()
    click.echo(describe(result))
