"""`rmot bounds`: RMOT and classical price bounds from an option chain."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rmot_lib.cli.fit import saved_surface
from rmot_lib.cli.options import PATH, chain_options, divergence_option, prior_option, stated
from rmot_lib.cli.output import json_option, print_blocks, print_json, print_table
from rmot_lib.cli.plotting import plot_option, write_plot
from rmot_lib.errors import InputError, warn

if TYPE_CHECKING:
    from rmot_lib import SurfaceBounds
    from rmot_lib.market import Smile
    from rmot_lib.pricing.on_paths import PathBounds

_PATH_CHOICES = ("paths", "seed", "device")
_DRIFT = "{drift:.2%} ± {std_error:.2%} of the forward."
_ERRORS = ("price_error", "lower_error", "upper_error", "bias", "bias_error")


@click.command()
@click.argument("chain", type=PATH)
@click.option(
    "--expiry",
    "expiries",
    metavar="DATE",
    multiple=True,
    required=True,
    help="When the payoffs are paid: any date to the last expiry, as 2026-10-23, or a time such as "
    "3m. Repeat it to use the quotes of earlier dates too.",
)
@click.option(
    "--payoff",
    "payoffs",
    metavar="KIND:NUMBER",
    multiple=True,
    required=True,
    help="call:K, put:K, straddle:K, digital:K, digital-put:K, power:P, log, american-put:K, "
    "american-call:K, or a strip such as put:2000:2400:50; on paths also "
    "forward-call:k, forward-put:k, forward-straddle:k, asian-call:K, asian-put:K, "
    "leveraged-call:L:k, leveraged-put:L:k, barriers such "
    "as up-out-call:K:B, variance or variance-call:K. Repeatable.",
)
@divergence_option("RMOT measure")
@click.option("--radius", type=float, help="The largest distance allowed, instead of the default.")
@click.option(
    "--coverage", type=float, help="Choose the radii that met this share of hidden quotes, as 0.95."
)
@click.option("--root", help="The option root, such as SPXW, where two share the expiry.")
@click.option("--paths", type=int, help="How many paths to simulate, instead of the default.")
@click.option("--seed", type=int, help="The seed of those paths, instead of 0.")
@click.option("--device", help="Where to simulate them: auto, mps, cuda or cpu.")
@click.option("--explain", is_flag=True, help="Say why each interval is as wide as it is.")
@plot_option("the intervals, or the hedge of a single payoff")
@prior_option("paper")
@chain_options
@json_option
def command(
    chain: Path,
    expiries: tuple[str, ...],
    payoffs: tuple[str, ...],
    explain: bool,
    plot: Path | None,
    prior: str,
    reading: dict[str, Any],
    as_json: bool,
    **choices: Any,
) -> None:
    """Bound the present value of payoffs, with and without the rough prior.

    CHAIN is an option chain, or a surface saved by rmot fit, which is not fitted again and whose
    default is a coverage of 0.99.
    """
    from rmot_lib.pricing.request import stated_date
    from rmot_lib.transport import DEFAULT_RADIUS
    from rmot_lib.transport.payoffs import AMERICAN, EUROPEAN, kind_of

    given = stated(choices)
    on_paths = len(expiries) > 1 or not set(map(kind_of, payoffs)) <= {*EUROPEAN, *AMERICAN}
    _check(payoffs, given, on_paths)
    if (surface := saved_surface(chain, reading)) is None:
        from rmot_lib import fit

        # A file with no column of expiries takes the one that is asked for.
        surface = fit(chain, prior, **reading | {"expiry": stated_date(expiries[0])})
        if "coverage" not in given:
            given.setdefault("radius", DEFAULT_RADIUS)
    if on_paths:
        paths = surface.path_bounds(expiries, payoffs, **given)
        if plot:
            write_plot(paths.plot(), plot)
        _show_paths(paths, surface.chain.synthetic, as_json, explain)
        return
    result = surface.bounds(expiries[0], payoffs, **given)
    if plot:
        write_plot(result.plot_hedge() if _shows_a_hedge(result) else result.plot(), plot)
    _show_one_date(result, surface.params, surface.chain.synthetic, as_json, explain)


def _check(payoffs: tuple[str, ...], given: dict[str, Any], on_paths: bool) -> None:
    """Refuse what can be refused before a fit, and remove the choices that do not apply."""
    from rmot_lib.pricing.request import expand_strips, read_payoffs

    if "coverage" in given and "radius" in given:
        raise InputError("--coverage chooses the radius: give one of --coverage and --radius.")
    if not on_paths:
        read_payoffs(payoffs)
        if unused := [name for name in _PATH_CHOICES if given.pop(name, None) is not None]:
            warn(f"--{unused[0]} has no effect: these payoffs are bounded without simulation.")
        return
    from rmot_lib.transport.dates.payoffs import PathPayoff

    for payoff in expand_strips(payoffs):
        PathPayoff.of(payoff)
    if given.pop("divergence") != "chi2":
        raise InputError(
            "Bounds on paths use chi2: a KL bound is set by tails that no sample reaches."
        )
    if "coverage" in given:
        raise InputError("No coverage has been learnt for paths: use --radius instead.")


def _shows_a_hedge(result: "SurfaceBounds") -> bool:
    return len(result.rmot) == 1 and result.rmot[0].high.hedge is not None


def _show_one_date(
    result: "SurfaceBounds", params: dict[str, float], synthetic: bool, as_json: bool, explain: bool
) -> None:
    from rmot_lib.pricing.results import VALUES, VOLS

    smile, frame = result.measure.smile, result.to_frame()
    if as_json:
        content = _content(result, params, smile, len(smile), synthetic)
        for row, radius in zip(content["bounds"], result.radii, strict=True):
            row["radius"] = radius
        if explain:
            content["explanation"] = result.explain().to_dict("records")
        print_json(
            content | {"coverage": result.coverage, "listed": result.listed, "notes": result.notes}
        )
        return
    print_table(frame[["payoff", *VALUES]])
    if len(vols := frame[["payoff", *VOLS]].dropna(subset="price_vol")):
        click.echo()
        print_table(vols, dict.fromkeys(VOLS, ".2%"))
    click.echo(f"\n{result.caption}")
    if explain:
        print_blocks(result.explain())


def _show_paths(result: "PathBounds", synthetic: bool, as_json: bool, explain: bool) -> None:
    from rmot_lib.transport.sampled import bias_summary

    measure = result.measure
    quotes, tests = measure.quote_report(), measure.martingale_report()
    worst = max(tests.to_dict("records"), key=lambda test: abs(test["drift"]), default=None)
    if as_json:
        content = _content(
            result, result.calibration.params, measure.smiles[-1], len(quotes), synthetic
        )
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
        if explain:
            content["explanation"] = result.explain().to_dict("records")
        print_json(
            content | {"martingale_residual": measure.martingale_residual, "held_out_drift": worst}
        )
        return
    print_table(result.to_frame(), {"std_error": ".2g"})
    missed = quotes.miss[quotes.miss > 0]
    expiries = ", ".join(str(smile.expiry) for smile in measure.smiles)
    lines = [
        f"\nPresent values from {len(quotes)} {'synthetic ' * synthetic}quotes of "
        f"{expiries}, {result.divergence} radius {result.radius:g}.",
        "Every payoff is paid at the last date, and none can be exercised early.",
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
    if explain:
        print_blocks(result.explain())


def _content(
    result: "PathBounds | SurfaceBounds",
    params: dict[str, float],
    last: "Smile",
    quotes: int,
    synthetic: bool,
) -> dict[str, Any]:
    rows = result.to_frame().to_dict("records")
    for row, interval in zip(rows, result.rmot, strict=True):
        row["gap"] = max(interval.low.gap, interval.high.gap)
        row["converged"] = interval.converged
        row["set_by_grid"] = interval.low.set_by_grid or interval.high.set_by_grid
    ball = {"divergence": result.divergence, "radius": result.radius}
    source = {"quotes": quotes, "synthetic": synthetic}
    return {"bounds": rows, **_facts(last), **ball, **source, "params": params}


def _facts(smile: "Smile") -> dict[str, Any]:
    return {name: getattr(smile, name) for name in ("expiry", "root", "forward", "discount")}
