"""The command line. Commands import NumPy only when they run, since a sweep starts `pmm` thousands of times."""

from __future__ import annotations

import logging
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

import click

from pmmcli import __version__
from pmmcli.cli import (
    backtest,
    batch,
    check,
    collect,
    convert,
    info,
    models,
    path,
    plot,
    predict,
    reproduce,
    solve,
    status,
)
from pmmcli.cli.display import printable
from pmmcli.core.errors import InputError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> int:
        """Click would answer a closed pipe with the exit code 1, which here is a verdict of `check`."""
        try:
            code = super().invoke(ctx)
            sys.stdout.flush()
        except OSError as error:
            return _fail_to_write(error)
        return code


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pmm", message="%(prog)s %(version)s")
def pmm() -> None:
    """Solve convex problems with hinge and l1 terms: LPs, QPs, and the models that `pmm models` lists."""


for _module in (solve, batch, status, collect, path, backtest, predict, plot, convert, check, info, models, reproduce):
    pmm.add_command(_module.command)


def main() -> NoReturn:
    if sys.platform == "win32":
        sys.exit(_fail("pmm runs on Linux and macOS; on Windows, install it under WSL"))
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.getLogger("pmmcli").addHandler(handler)
    try:
        code = pmm.main(prog_name="pmm", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        code = 2
    except click.Abort:
        code = 130
    except InputError as error:
        code = _fail(str(error))
    except MemoryError:
        code = _fail("out of memory; give the job more, or try --linear-solver krylov")
    except OSError as error:
        code = _fail_to_write(error)
    _flush_errors()
    sys.exit(code or 0)


def _flush_errors() -> None:
    """Python would turn a full standard error into the exit code 120."""
    try:
        sys.stderr.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _fail_to_write(error: OSError) -> int:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python flushes it again on its way out
    return 128 + signal.SIGPIPE if isinstance(error, BrokenPipeError) else _fail(str(error))


def _fail(message: str) -> int:
    with suppress(OSError):
        click.echo(f"error: {printable(message)}", err=True)
    return 2


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())
