"""`rmot basket`: bounds on options over several assets."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rmot_lib.cli.options import (
    PATH,
    closes_options,
    divergence_option,
    dividend_yield_option,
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
    from rmot_lib.basket import BasketBounds

_SHOWN = (
    "payoff",
    "price",
    "lower",
    "upper",
    "classical_lower",
    "classical_upper",
    "black_scholes",
)


@click.command()
@click.argument("folder", type=PATH)
@closes_options
@click.option("--expiry", metavar="YYYY-MM-DD", required=True, help="When the payoffs are paid.")
@click.option(
    "--payoff",
    "payoffs",
    metavar="KIND:K",
    multiple=True,
    required=True,
    help="call, put, spread, best-of, worst-of, best-of-put or worst-of-put, with K a fraction of "
    "the forward; or covariance. Repeatable.",
)
@click.option("--tickers", metavar="A,B", help="The assets, instead of every usable chain.")
@click.option(
    "--weights",
    metavar="0.6,0.4",
    help="Each asset's value at its forward, also as A=0.6,B=0.4 or a table of ticker and weight. "
    "Equal and 1 in all by default.",
)
@reference_option
@click.option("--fund", metavar="TICKER", help="The fund that this basket is: meet its options.")
@click.option("--years", type=float, help="Years of closes, instead of 1, or 3 with no reference.")
@click.option("--correlation", type=float, help="One correlation for all pairs, and no reference.")
@click.option(
    "--margin", type=float, help="Also hold the prices at correlations this much lower and higher."
)
@click.option("--joint-quotes", type=PATH, help="A table of payoff, bid, ask and weights.")
@divergence_option("joint measure")
@click.option("--radius", type=float, help="The largest distance allowed, instead of the default.")
@prior_option("paper")
@sampling_options
@jobs_option
@filters_option
@click.option("--date", metavar="YYYY-MM-DD", help="Quote date, if the files state none.")
@rate_option
@dividend_yield_option
@json_option
def command(
    folder: Path, weights: str | None, joint_quotes: Path | None, as_json: bool, **choices: Any
) -> None:
    """Bound the present value of options on a basket of the chains in FOLDER."""
    from rmot_lib.basket import basket_bounds, read_joint_quotes
    from rmot_lib.basket.payoffs import parse_weights, read_weights

    amounts: Any = None
    if weights is not None:
        is_file = "=" not in weights and re.search(r"\.[A-Za-z]{2,7}$", weights)
        amounts = read_weights(weights, choices["fund"]) if is_file else parse_weights(weights)
    result = basket_bounds(
        folder,
        weights=amounts,
        quotes=read_joint_quotes(joint_quotes) if joint_quotes else (),
        **stated(choices),
    )
    for ticker, reason in result.skipped.items():
        click.echo(f"Skipped {ticker}: {reason}", err=True)
    if as_json:
        print_json(_report(result))
    else:
        _print(result)


def _report(result: "BasketBounds") -> dict[str, Any]:
    measure, universe = result.measure, result.universe
    parts = ("source", "matrix", "lower", "upper", "prior_share", "repair")
    return {
        "bounds": list(result.rows),
        "tickers": list(result.tickers),
        "skipped": dict(result.skipped),
        "fallbacks": dict(universe.fallbacks),
        "references": list(result.references),
        "explained": result.explained,
        "weights": result.weights,
        "forward": result.weights.sum(),
        "discount": measure.discount,
        "expiry": measure.marginals[0].smile.expiry,
        "quote_date": universe.quote_date,
        "synthetic": universe.synthetic,
        "divergence": result.divergence,
        "radius": result.radius,
        "paths": len(measure.weights),
        "effective_paths": measure.effective_paths,
        "residuals": measure.residuals().to_dict("records"),
        "correlation": {name: getattr(measure.correlation, name) for name in parts},
        "assets": universe.to_frame().to_dict("records"),
    }


def _print(result: "BasketBounds") -> None:
    from rmot_lib.transport.sampled import bias_summary

    measure, rows = result.measure, []
    for row in result.rows:
        errors = [row[f"{name}_error"] for name in ("price", "lower", "upper")]
        shown = {name: row[name] for name in _SHOWN}
        rows.append(shown | {"std_error": max(errors) if row["resolved"] else "too few paths"})
    print_table(rows, {"std_error": ".1e"})
    kind = "synthetic " * result.universe.synthetic
    click.echo(
        f"\nPresent values for a basket forward of {result.weights.sum():.6g}, {result.divergence} "
        f"radius {result.radius:g}.\n{len(result.tickers)} {kind}assets: "
        f"{', '.join(result.tickers)}.\nThe {len(measure.weights):,} weighted paths are worth "
        f"{measure.effective_paths:,.0f} equal ones."
    )
    if (check := bias_summary(result.rmot)) is not None:
        click.echo(check)
    if len(result.tickers) > 1:
        click.echo(result.dependence)
