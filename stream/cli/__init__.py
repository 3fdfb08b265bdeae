"""The `restrike` command. Each module of `commands` holds one, and imports what is slow only when it runs."""

import atexit
import gc
import os
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from engines.basics.decimals import standard_decimals
from engines.basics.errors import InputError
from engines.basics.version import __version__
from stream.base.errors import Failure
from stream.cli import commands


def make_app(wanted: str = "") -> typer.Typer:
    """With all commands, unless one is `wanted`: typer takes some milliseconds over each."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    names = [module.name for module in iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        app.command(name)(standard_decimals(import_module(f"{commands.__name__}.{name}").command))
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has all commands, for a program that embeds them. It is made only if it is asked for."""
    if name != "app":
        raise AttributeError(name)
    return make_app()


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"restrike {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Calculate index levels, restrikes and fixings, from files or live from Kafka."""


def _tune() -> None:
    """Settings of the process that save about a quarter of a second in each run."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and nothing here multiplies matrices
    gc.set_threshold(50_000, 20, 20)  # imports and dated events make many objects, and next to no cycles
    atexit.register(gc.freeze)


def main() -> None:
    """Exit status: 0 done, 1 failed or differences found, 2 bad input or usage."""
    _tune()
    try:
        make_app(*sys.argv[1:2])()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        sys.exit(1)
    except (InputError, Failure, OSError) as error:
        from stream.base.logs import escaped

        typer.echo(escaped(f"error: {error}", keep="\n"), err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
