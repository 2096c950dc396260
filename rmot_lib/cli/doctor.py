"""`rmot doctor`: what is installed, which device is in use, and whether it can be trusted."""

import platform
from importlib.metadata import version

import click

from rmot_lib.cli.output import json_option, print_json, print_table

_PACKAGES = ("rmot", "torch", "numpy", "scipy", "pandas")


@click.command("doctor")
@click.option("--device", default="auto", help="The device to test: auto, mps, cuda or cpu.")
@json_option
def command(device: str, as_json: bool) -> None:
    """Show versions and the device in use, and test that device.

    Each kernel is compared with the CPU, and the result replaces the remembered one. Exits 1 if
    the test fails.
    """
    from rmot_lib.runtime.device_health import examine
    from rmot_lib.runtime.devices import present_devices, requested_device
    from rmot_lib.runtime.user_cache import cache_root

    named, present = requested_device(device), present_devices()
    tested = str(named or present[0])
    click.echo(f"Testing {tested}", err=True)
    health = examine(tested)
    in_use = "cpu" if health.fault and not named else tested
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    facts = {"system": platform.platform(), "cache": str(cache_root()), "device": in_use}
    if as_json:
        test = {"tested": tested, "fault": health.fault or None, "kernels": health.kernels}
        print_json(
            facts | {"ok": not health.fault, "versions": versions, "present": present} | test
        )
    else:
        for name, value in (versions | facts).items():
            click.echo(f"{name:8}{value}")
        click.echo()
        rows = [kernel | {"fault": kernel["fault"] or "none"} for kernel in health.kernels]
        print_table(rows, {"tolerance": ".0e", "difference": ".1e"})
        click.echo(f"\n{_conclusion(tested, in_use, health.fault)}")
    click.get_current_context().exit(1 if health.fault else 0)


def _conclusion(tested: str, in_use: str, fault: str) -> str:
    if not fault:
        return (
            "Every kernel runs on the CPU." if tested == "cpu" else f"{tested} agrees with the CPU."
        )
    if tested == "cpu":
        return f"The CPU failed: {fault}. Install rmot again, in a new environment."
    remedy = "rmot uses the CPU instead." if in_use == "cpu" else "Use the device cpu instead."
    return f"{tested} failed: {fault}. {remedy}"
