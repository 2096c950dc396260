"""`rmot fit`: a chain's surface, to look at and to keep."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import rmot_lib
from rmot_lib.cli.flags import as_flags
from rmot_lib.cli.options import LIMITS, PATH, chain_options, prior_option
from rmot_lib.cli.output import json_option, print_json, print_table, printable
from rmot_lib.cli.plotting import plot_option, write_plot
from rmot_lib.errors import InputError

if TYPE_CHECKING:
    from rmot_lib import Surface


@click.command()
@click.argument("chain", type=PATH)
@click.option("--out", metavar="FILE.json", type=PATH, help="Save the surface, for rmot bounds.")
@plot_option("smiles, a density and quantiles through time")
@prior_option("jumps")
@chain_options
@json_option
def command(
    chain: Path,
    out: Path | None,
    plot: Path | None,
    prior: str,
    reading: dict[str, Any],
    as_json: bool,
) -> None:
    """Fit a surface free of arbitrage to a chain; show, draw or save it.

    CHAIN may also be a saved surface, which is shown without fitting it again.
    """
    from rmot_lib.pricing.surface import saving, summary

    if out:
        saving.check_target(out)
    surface = saved_surface(chain, reading) or rmot_lib.fit(chain, prior, **reading)
    table = surface.summary()
    if out:
        surface.save(out)
        click.echo(f"Saved {out}.", err=True)
    if plot:
        write_plot(surface.plot(), plot)
    if as_json:
        facts = ("underlying", "quote_date", "spot", "quotes", "synthetic")
        print_json(
            {name: getattr(surface.chain, name) for name in facts}
            | {"prior": surface.prior.name, "params": surface.params, "iv_rmse": surface.iv_rmse}
            | {"expiries": surface.expiries, "by_expiry": table.to_dict("records")}
            | {"notes": surface.prior.notes, "out": out, "plot": plot}
        )
        return
    print_table(table, summary.FORMATS)
    click.echo()
    for line in map(as_flags, summary.sentences(surface, table)):
        click.echo(printable(line))


def saved_surface(path: Path, reading: dict[str, Any]) -> "Surface | None":
    """The surface that the file holds, if it holds one, refusing options that need a new fit."""
    from rmot_lib.pricing.surface.saving import is_saved_surface

    if not is_saved_surface(path):
        return None
    surface, context = rmot_lib.load(path), click.get_current_context()
    fixed = {*reading, *LIMITS} | (
        {"prior"} if context.params["prior"] != surface.prior.name else set()
    )
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in fixed and source is click.core.ParameterSource.COMMANDLINE:
            raise InputError(
                f"{path} is a saved surface, which {option.opts[0]} cannot change: give that to "
                "rmot fit with the chain itself."
            )
    return surface
