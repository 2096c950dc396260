"""rmot benchmark"""

from pathlib import Path

import click

from rmot_lib.cli.output import json_option, print_json, print_table
from rmot_lib.cli.reproduce import data_option, device_option


@click.command("benchmark")
@click.argument("topics", nargs=-1)
@click.option("--quick", is_flag=True, help="Use small sizes and few repeats.")
@data_option
@device_option
@json_option
def command(
    topics: tuple[str, ...], quick: bool, data: Path | None, device: str, as_json: bool
) -> None:
    """Time the library against its peers, on all topics or the named ones."""
    from rmot_lib.paper.benchmarks import run_benchmarks

    results = [
        {"topic": topic, **vars(result), "speedup": result.speedup}
        for topic, found in run_benchmarks(topics, quick, data, device).items()
        for result in found
    ]
    if as_json:
        print_json({"benchmarks": results})
        return
    shown = ("name", "seconds", "peer", "peer_seconds", "speedup")
    formats = {"seconds": ".3g", "peer_seconds": ".3g", "speedup": ",.1f"}
    print_table([{key: result[key] for key in shown} for result in results], formats)
    for hardware in {result["hardware"] for result in results}:
        click.echo(f"\nOn {hardware}. --json adds each one's method and accuracy.")
