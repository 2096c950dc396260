"""rmot book"""

from pathlib import Path

import click

from rmot_lib.cli.reproduce import out_option


@click.command("book")
@out_option
@click.option(
    "--pdf", is_flag=True, help="Also print it, and the paper alone, with Chromium or Chrome."
)
def command(out: Path, pdf: bool) -> None:
    """Build the book from an earlier run, without running it again."""
    from rmot_lib.paper.site.build import PAPER_PDF, PDF, build_book

    first_page = build_book(out, pdf)
    click.echo(f"Book: {first_page}")
    for name in (PDF, PAPER_PDF) if pdf else ():
        click.echo(f"PDF:  {first_page.with_name(name)}")
