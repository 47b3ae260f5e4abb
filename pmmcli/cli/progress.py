"""Progress on standard error: one live line on a terminal, and plain lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Mapping
from typing import Any, Self

import click

LIVE_AFTER, LINE_EVERY = 0.5, 5.0  # seconds; a short run shows nothing, and does not even import rich


class Progress:
    """Shows the latest text, beside a bar if the total is known."""

    def __init__(self, quiet: bool, verbose: bool, total: int | None = None) -> None:
        self.quiet, self.verbose, self.total = quiet, verbose, total
        self._last = time.monotonic()
        self._live: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def show(self, text: str, done: int = 0) -> None:
        waited = time.monotonic() - self._last
        if self.quiet:
            return
        if self.verbose or (not sys.stderr.isatty() and waited > LINE_EVERY):
            click.echo(text if self.total is None else f"{done}/{self.total} {text}", err=True)
            self._last += waited
        elif sys.stderr.isatty() and waited > LIVE_AFTER:
            self._live = self._live or self._start()
            self._live.update(self._live.task_ids[0], description=text, completed=done)

    def _start(self) -> Any:
        from rich import progress
        from rich.console import Console

        bar = [progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
        columns = [
            *(bar if self.total else [progress.SpinnerColumn()]),
            progress.TextColumn("{task.description}", markup=False),
        ]
        live = progress.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
        )
        live.add_task("", total=self.total)
        live.start()
        return live


def iteration_line(row: Mapping[str, Any]) -> str:
    head = f"{row['iteration']:4} {row['method']:10}"
    if row["objective"] != row["objective"]:
        return f"{head} looking for a certificate  {row['seconds']:.1f} s"
    residuals = "  ".join(f"{name} {row[name]:.1e}" for name in ("primal", "dual", "gap"))
    return f"{head} {row['objective']:<15.9g} {residuals}  {row['seconds']:.2f} s"
