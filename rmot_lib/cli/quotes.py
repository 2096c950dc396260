"""`rmot quotes`: what is kept of an option chain, and why the rest is not."""

from pathlib import Path
from typing import Any

import click

from rmot_lib.cli.flags import as_flags
from rmot_lib.cli.options import PATH, chain_options
from rmot_lib.cli.output import json_option, print_json, print_table


@click.command()
@click.argument("chain", type=PATH)
@chain_options
@json_option
def command(chain: Path, reading: dict[str, Any], as_json: bool) -> None:
    """Clean an option chain; show its forwards, dropped quotes and arbitrage."""
    report = _report(chain, reading)
    if as_json:
        print_json(report)
        return
    exercise = "American, premium removed" if report["early_exercise_removed"] else "European"
    facts = {
        "underlying": report["underlying"] + (" (synthetic)" if report["synthetic"] else ""),
        "quote date": str(report["quote_date"]),
        "spot": f"{report['spot']:.6g}",
        "treated as": exercise,
        "rates": report["rate_source"],
        "calendar arbitrage": f"{report['calendar_arbitrage']} quotes",
    }
    print_table({"chain": name, "": value} for name, value in facts.items())
    if report["inferred"]:
        click.echo()
        print_table({"inferred": sentence} for sentence in report["inferred"])
    click.echo()
    formats = {"maturity": ".4f", "forward": ".6g", "discount": ".5f", "widening": ".2g"}
    print_table(report["expiries"], formats)
    click.echo()
    tally = {"kept": report["quotes"], **{f"dropped: {k}": n for k, n in report["dropped"].items()}}
    print_table({"outcome": outcome, "quotes": count} for outcome, count in tally.items())


def _report(path: Path, reading: dict[str, Any]) -> dict[str, Any]:
    from rmot_lib.market import calendar_arbitrage, load_chain, repair_arbitrage

    chain = load_chain(path, **reading)
    repairs = [repair_arbitrage(smile) for smile in chain.smiles]
    expiries = chain.summary().assign(
        repaired=[repair.repaired for repair in repairs],
        widening=[r.widening.sum() * r.smile.forward * r.smile.discount for r in repairs],
    )
    return {
        "underlying": chain.underlying,
        "quote_date": chain.quote_date,
        "spot": chain.spot,
        "synthetic": chain.synthetic,
        "early_exercise_removed": chain.early_exercise_removed,
        "rate_source": chain.rate_source,
        "inferred": list(map(as_flags, chain.inferred)),
        "quotes": chain.quotes,
        "dropped": dict(chain.dropped),
        "calendar_arbitrage": len(calendar_arbitrage(chain)),
        "expiries": expiries.to_dict("records"),
    }
