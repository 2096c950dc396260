"""The `rmot` command. Each module here that defines `command` is a subcommand of its name."""

import atexit
import errno
import gc
import importlib
import os
import pkgutil
import re
import warnings
from typing import Any

import click

from rmot_lib.cli.flags import as_flags
from rmot_lib.errors import InputError, RmotError, RmotWarning

__all__ = ["main"]

_ALLOCATIONS_A_SWEEP = 50_000
_NO_MEMORY = re.compile("can't allocate memory|out of memory|bad_alloc")
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Refusal(click.ClickException):
    exit_code = 2


class _LazyGroup(click.Group):
    """Imports only the command that is run, and reports errors and warnings in a line each."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # Apple's Accelerate reads this as NumPy loads, and `one_thread` cannot limit it later.
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in _modules() if self.get_command(ctx, name)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _modules():
            return None
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), "command", None)

    def invoke(self, ctx: click.Context) -> Any:
        shown: set[str] = set()

        def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
            line = as_flags(" ".join(str(message).split()))
            if line not in shown:
                shown.add(line)
                click.echo(f"Warning: {line}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", RmotWarning)
            warnings.showwarning = show_once
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _Refusal(as_flags(str(error))) from error
            except RmotError as error:
                raise click.ClickException(as_flags(str(error))) from error
            except (MemoryError, RuntimeError) as error:
                # PyTorch's allocators raise a RuntimeError, told from others only by its words.
                if isinstance(error, RuntimeError) and not _NO_MEMORY.search(str(error)):
                    raise
                raise _Refusal(
                    "out of memory: ask for fewer paths, assets or jobs, or raise `ulimit -v`"
                ) from error
            except OSError as error:
                if error.errno in _NO_SPACE:
                    raise _Refusal(
                        f"Cannot write {error.filename or 'a file'}: {error.strerror}. "
                        "Make room, and run the command again."
                    ) from error
                if error.filename is None:
                    raise
                raise _Refusal(f"{error.filename}: {error.strerror}") from error


def _modules() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rmot", prog_name="rmot")
def main() -> None:
    """Option price bounds under a rough volatility prior, and the book that tests them."""
    # PyTorch and pandas bring a million objects that are never garbage. Sweeping them over and over
    # as they load, and again at exit, would cost a second.
    gc.set_threshold(_ALLOCATIONS_A_SWEEP)
    atexit.register(gc.freeze)
