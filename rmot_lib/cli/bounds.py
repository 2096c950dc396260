"""`rmot bounds`: RMOT and classical price bounds from an option chain."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rmot_lib.cli.options import chain_options, prior_option
from rmot_lib.cli.output import json_option, print_json, print_table
from rmot_lib.errors import InputError, warn

if TYPE_CHECKING:
    from rmot_lib.market import Smile
    from rmot_lib.pricing.paths import PathBounds
    from rmot_lib.pricing.single_expiry import PriceBounds

_PATH_CHOICES = ("paths", "seed", "device")
_DRIFT = "{drift:.2%} ± {std_error:.2%} of the forward."
_ERRORS = ("price_error", "lower_error", "upper_error", "bias", "bias_error")


@click.command()
@click.argument("chain", type=click.Path(path_type=Path))
@click.option(
    "--expiry",
    "expiries",
    metavar="YYYY-MM-DD",
    multiple=True,
    required=True,
    help="When the payoffs are paid. Repeat it to use the quotes of earlier expiries too.",
)
@click.option(
    "--payoff",
    "payoffs",
    metavar="KIND:NUMBER",
    multiple=True,
    required=True,
    help="call:K, put:K, straddle:K, digital:K, digital-put:K, power:P or log; on paths also "
    "forward-call:k, forward-put:k, forward-straddle:k, asian-call:K, asian-put:K, barriers such "
    "as up-out-call:K:B, variance or variance-call:K. Repeatable.",
)
@click.option(
    "--divergence",
    type=click.Choice(["chi2", "kl"]),
    default="chi2",
    show_default=True,
    help="How distance from the RMOT measure is counted.",
)
@click.option("--radius", type=float, help="The largest distance allowed, instead of the default.")
@click.option("--root", help="The option root, such as SPXW, where two share the expiry.")
@click.option("--paths", type=int, help="How many paths to simulate, instead of the default.")
@click.option("--seed", type=int, help="The seed of those paths, instead of 0.")
@click.option("--device", help="Where to simulate them: auto, mps, cuda or cpu.")
@prior_option("paper")
@chain_options
@json_option
def command(
    chain: Path,
    expiries: tuple[str, ...],
    payoffs: tuple[str, ...],
    reading: dict[str, Any],
    as_json: bool,
    **choices: Any,
) -> None:
    """Bound the present value of payoffs, with and without the rough prior."""
    from rmot_lib.market import load_chain
    from rmot_lib.pricing.paths import path_bounds
    from rmot_lib.pricing.single_expiry import price_bounds
    from rmot_lib.transport.dates.payoffs import needs_paths

    quotes = load_chain(chain, **reading)
    given = {name: value for name, value in choices.items() if value is not None}
    if len(expiries) > 1 or any(map(needs_paths, payoffs)):
        if given.pop("divergence") != "chi2":
            raise InputError(
                "Bounds on paths use chi2: a KL bound is set by tails that no sample reaches."
            )
        _show_paths(path_bounds(quotes, expiries, payoffs, **given), quotes.synthetic, as_json)
        return
    if unused := [name for name in _PATH_CHOICES if given.pop(name, None) is not None]:
        warn(f"--{unused[0]} has no effect: these payoffs are bounded without simulation.")
    _show_one_date(price_bounds(quotes, expiries[0], payoffs, **given), quotes.synthetic, as_json)


def _show_one_date(result: "PriceBounds", synthetic: bool, as_json: bool) -> None:
    smile = result.measure.smile
    if as_json:
        print_json(_content(result, smile, len(smile), synthetic))
        return
    _print_bounds(result)
    click.echo(
        f"\nPresent values from {len(smile)} {'synthetic ' * synthetic}quotes of "
        f"{smile.expiry}, forward {smile.forward:.6g}, {_ball(result)}."
    )


def _show_paths(result: "PathBounds", synthetic: bool, as_json: bool) -> None:
    from rmot_lib.transport.sampled import bias_summary

    measure = result.measure
    quotes, tests = measure.quote_report(), measure.martingale_report()
    worst = max(tests.to_dict("records"), key=lambda test: abs(test["drift"]), default=None)
    if as_json:
        content = _content(result, measure.smiles[-1], len(quotes), synthetic)
        for row, interval, sharp in zip(content["bounds"], result.rmot, result.sharp, strict=True):
            row |= {name: getattr(interval, name) for name in _ERRORS} | {"classical_sharp": sharp}
        content["expiries"] = [
            _facts(smile)
            | {"quotes": len(smile), "not_imposed": own.strike[~own.imposed].tolist()}
            | {"missed": int((own.miss > 0).sum()), "largest_miss": own.miss.max()}
            for smile in measure.smiles
            for own in [quotes[quotes.expiry == smile.expiry]]
        ]
        content |= {"paths": len(measure.weights), "effective_paths": measure.effective_paths}
        print_json(
            content | {"martingale_residual": measure.martingale_residual, "held_out_drift": worst}
        )
        return
    _print_bounds(result)
    missed = quotes.miss[quotes.miss > 0]
    lines = [
        f"\nPresent values from {len(quotes)} {'synthetic ' * synthetic}quotes of "
        f"{', '.join(str(smile.expiry) for smile in measure.smiles)}, {_ball(result)}.",
        f"{len(measure.weights):,} daily paths, {measure.effective_paths:,.0f} effective, reach "
        f"{quotes.imposed.sum()} of the quotes. Outside their spread: {len(missed)}"
        + (f", by at most {missed.max():.2g}." if len(missed) else "."),
        f"Martingale residual {measure.martingale_residual:.0e} on the imposed strategies"
        + (f"; largest drift on {len(tests)} others " + _DRIFT.format(**worst) if worst else "."),
    ]
    if (check := bias_summary(result.rmot)) is not None:
        lines.append(check)
    if loose := [i.payoff for i, sharp in zip(result.rmot, result.sharp, strict=True) if not sharp]:
        lines.append(f"Classical bounds that hold but may not be the best: {', '.join(loose)}.")
    click.echo("\n".join(lines))


def _content(result: "PriceBounds", last: "Smile", quotes: int, synthetic: bool) -> dict[str, Any]:
    rows = result.to_frame().to_dict("records")
    for row, interval in zip(rows, result.rmot, strict=True):
        row["gap"] = max(interval.low.gap, interval.high.gap)
        row["converged"] = interval.converged
        row["set_by_grid"] = interval.low.set_by_grid or interval.high.set_by_grid
    ball = {"divergence": result.divergence, "radius": result.radius}
    source = {"quotes": quotes, "synthetic": synthetic}
    return {"bounds": rows, **_facts(last), **ball, **source, "params": result.calibration.params}


def _ball(result: "PriceBounds") -> str:
    return f"{result.divergence} radius {result.radius:g}"


def _facts(smile: "Smile") -> dict[str, Any]:
    return {name: getattr(smile, name) for name in ("expiry", "root", "forward", "discount")}


def _print_bounds(result: "PriceBounds") -> None:
    rows = result.to_frame().to_dict("records")
    shown = ({k: "unbounded" if _infinite(v) else v for k, v in row.items()} for row in rows)
    print_table(shown, {"std_error": ".2g"})


def _infinite(value: Any) -> bool:
    return isinstance(value, float) and abs(value) == float("inf")
