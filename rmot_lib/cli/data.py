"""`rmot data`: fill a data folder."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rmot_lib.cli.output import json_option, print_json

if TYPE_CHECKING:
    from rmot_lib.market import Transfer

_TERMS = "The quotes remain their vendors' (Cboe, Yahoo): check their terms before sharing them."
_folder = click.Path(file_okay=False, path_type=Path)


@click.group()
def command() -> None:
    """Get market data, in the layout that --data reads."""


@command.command()
@click.argument("tickers", nargs=-1, required=True)
@click.option("--out", type=_folder, default="data", show_default=True, help="The data folder.")
@json_option
def fetch(tickers: tuple[str, ...], out: Path, as_json: bool) -> None:
    """Save today's chains, closes and dividends from Yahoo Finance; run it daily for a series."""
    from rmot_lib import market

    names = [name for ticker in tickers for name in ticker.split(",") if name]
    _report(market.fetch(names, out), out, as_json)


@command.command()
@click.argument("folder", metavar="DIR", type=_folder)
@click.option("--mirror", metavar="URL", help="A server to use instead of GitHub.")
@click.option(
    "--paper-years",
    is_flag=True,
    help="Also get daily chains of SPY, QQQ and IWM for 2019 to 2025 (1.15 GB). This has been "
    "tested on stand-in files only.",
)
@json_option
def download(folder: Path, mirror: str | None, paper_years: bool, as_json: bool) -> None:
    """Download the real chains behind the published figures; run it again to resume."""
    from rmot_lib.market.remote import pinned

    if paper_years:
        whole, missing = pinned.paper_years_size(folder)
        source = pinned.paper_years_files()["repository"].iloc[0]
        click.echo(
            f"The archive of the paper's years is {whole / 1e6:,.0f} MB, of which "
            f"{missing / 1e6:,.0f} MB are still to come. It is from the GitHub repository "
            f"{source}, which does not name its vendor: check the terms before sharing its quotes.",
            err=True,
        )
    transfer = pinned.download(
        folder, mirror=mirror or pinned.GITHUB_FILES, paper_years=paper_years
    )
    sources = ", ".join(pinned.pinned_files()["repository"].unique())
    click.echo(
        f"Chains are from the MIT-licensed GitHub repositories {sources}. {_TERMS}", err=True
    )
    _report(transfer, folder, as_json)


@command.command()
@click.argument("folder", metavar="DIR", type=_folder)
@click.option("--assets", default=8, show_default=True, help="Tickers in the snapshot.")
@click.option("--days", default=60, show_default=True, help="Days in the daily series.")
@click.option("--seed", default=0, show_default=True)
def sample(folder: Path, assets: int, days: int, seed: int) -> None:
    """Write the synthetic sample market to a new folder, to try the other commands on."""
    from rmot_lib.market import SampleMarket

    market = SampleMarket(assets, days, seed)
    market.write(folder)
    chain = folder / str(market.dates[-1]) / f"{market.tickers[0]}.csv"
    click.echo(f"Wrote synthetic data to {folder}. Try: rmot quotes {chain}")


def _report(transfer: "Transfer", folder: Path, as_json: bool) -> None:
    """Say what was saved, and exit with 1 if anything was not."""
    if as_json:
        saved, present = ([str(p) for p in paths] for paths in (transfer.saved, transfer.present))
        print_json({"saved": saved, "present": present, "failed": transfer.failed})
    else:
        present_note = f" ({len(transfer.present)} were there already)" if transfer.present else ""
        click.echo(f"Saved {len(transfer.saved)} files in {folder}{present_note}.")
    by_reason: dict[str, list[str]] = {}
    for name, reason in transfer.failed.items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        click.echo(f"Failed: {', '.join(names)}: {reason}", err=True)
    if transfer.failed:
        raise SystemExit(1)
