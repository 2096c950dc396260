"""rmot book"""

from pathlib import Path

import click

from rmot_lib.cli.reproduce import out_option


@click.command("book")
@out_option
@click.option("--pdf", is_flag=True, help="Also print it as a PDF, with Chromium or Chrome.")
def command(out: Path, pdf: bool) -> None:
    """Build the book from an earlier run, without running it again."""
    from rmot_lib.paper.site.build import PDF, build_book

    first_page = build_book(out, pdf)
    click.echo(f"Book: {first_page}" + (f"\nPDF:  {first_page.with_name(PDF)}" if pdf else ""))
