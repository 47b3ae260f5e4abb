"""Progress on standard error: one live line on a terminal, and plain lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import click

from pmmcli.core.monitor import iteration_line

BAR_WIDTH = 20
LIVE_AFTER = 0.5
LINE_EVERY = 5.0  # seconds; a short run shows nothing, and does not even import rich


class Progress:
    """Shows the latest text, beside a bar if the total is known."""

    def __init__(self, quiet: bool, verbose: bool, total: int | None = None) -> None:
        self.quiet = quiet
        self.verbose = verbose
        self.total = total
        self._last = time.monotonic()
        self._terminal = sys.stderr.isatty()
        self._live: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    @property
    def is_due(self) -> bool:
        """Whether a text would be shown now."""
        delay = LIVE_AFTER if self._terminal else LINE_EVERY
        return not self.quiet and (self.verbose or time.monotonic() - self._last > delay)

    def show(self, text: str, done: int = 0) -> None:
        if not self.is_due:
            return
        if self.verbose or not self._terminal:
            try:
                click.echo(text if self.total is None else f"{done}/{self.total} {text}", err=True)
            except OSError:  # a full or closed standard error must not cost the solve
                self.quiet = True
            self._last = time.monotonic()
        else:
            self._live = self._live or self._start()
            self._live.update(self._live.task_ids[0], description=text, completed=done)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Takes the live line away while something else is printed."""
        if self._live:
            self._live.stop()
        yield
        if self._live:
            self._live.start()

    def show_iteration(self, row: Mapping[str, Any]) -> None:
        if self.is_due:
            self.show(iteration_line(row))

    def _start(self) -> Any:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        bar = [progress.BarColumn(BAR_WIDTH), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
        columns = [
            *(bar if self.total else [progress.SpinnerColumn()]),
            progress.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        ]
        live = progress.Progress(
            *columns, console=Console(stderr=True), transient=True, expand=True, redirect_stdout=False
        )
        live.add_task("", total=self.total)
        live.start()
        return live
