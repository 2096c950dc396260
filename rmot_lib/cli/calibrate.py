"""`rmot calibrate`: a prior's parameters from an option chain."""

from pathlib import Path
from typing import Any

import click

from rmot_lib.cli.options import PATH, chain_options, prior_option
from rmot_lib.cli.output import json_option, print_json, print_table


def _fixed_values(_: Any, __: Any, items: tuple[str, ...]) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (i.split("=") for i in items)}
    except ValueError:
        raise click.BadParameter("give each as NAME=VALUE, such as kappa=1.") from None


@click.command()
@click.argument("chain", type=PATH)
@click.option(
    "--weights",
    type=click.Choice(["vol", "spread"]),
    default="vol",
    show_default=True,
    help="Errors in implied vol, or the paper's price errors over spreads.",
)
@click.option(
    "--method",
    type=click.Choice(["gauss-newton", "l-bfgs-b"]),
    default="gauss-newton",
    show_default=True,
    help="The optimiser; the paper's is l-bfgs-b.",
)
@click.option(
    "--fix",
    "fixed",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_fixed_values,
    help="Hold a parameter fixed; repeatable.",
)
@prior_option("paper")
@chain_options
@json_option
def command(chain: Path, reading: dict[str, Any], as_json: bool, **choices: Any) -> None:
    """Fit a prior to a chain; show its parameters and their errors."""
    from rmot_lib.calibration import calibrate
    from rmot_lib.market import load_chain

    quotes = load_chain(chain, **reading)
    fit = calibrate(quotes, **choices)
    if as_json:
        names = ["params", "std_errors", "iv_rmse", "quotes", "d_eff", "converged", "at_bound"]
        print_json(
            {name: getattr(fit, name) for name in [*names, "shrunk"]}
            | {"nu": getattr(fit.model, "nu", None), "unidentified": fit.fisher.unidentified}
            | {"prior": choices["prior"], "by_expiry": fit.by_expiry().to_dict("records")}
            | {"expiries": [smile.expiry for smile in fit.smiles], "synthetic": quotes.synthetic}
        )
        return
    print_table(fit.to_frame(), {"estimate": ".4g", "std_error": ".2g"})
    click.echo()
    print_table(fit.by_expiry(), {"iv_rmse": ".2%", "atm_error": "+.2%"})
    click.echo(f"\n{'Synthetic data: ' if quotes.synthetic else ''}{fit}.")
    if choices["prior"] == "paper":
        click.echo(f"The paper's nu, vol_of_vol / kappa, is {fit.model.nu:.3g}.")
