"""The one observer of a solve. It owns the counts, the log, the clock and interruption."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pmmcli.core.settings import Settings

COUNTS = ("pmm", "ssn", "krylov", "factorizations", "interior", "admm")
MEASURES = ("objective", "primal", "dual", "gap")
LOG_COLUMNS = ("iteration", "method", *COUNTS, *MEASURES, "beta", "rho", "mu", "seconds", "paper", "error")
BLANK_ROW = dict.fromkeys(LOG_COLUMNS, math.nan)

log = logging.getLogger(__name__)


class Stop(Exception):
    """Ends a solve from any depth; its argument is the status."""


class Penalties(NamedTuple):
    """What the log shows of a method's state."""

    beta: float = math.nan  # the weight of the constraints in the augmented Lagrangian
    rho: float = math.nan  # the length of the proximal step in x
    mu: float = math.nan  # the barrier parameter


class Monitor:
    """The clock can end a solve, but never steers it."""

    def __init__(self, settings: Settings, on_row: Callable[[dict[str, Any]], None] | None = None) -> None:
        self.settings = settings
        self.on_row = on_row
        self.counts = dict.fromkeys(COUNTS, 0)
        self.rows: list[dict[str, Any]] = []
        self.method = settings.method  # the label of the next row
        self.flops = 0.0  # of the linear algebra
        self.interrupted = False
        self.notes: list[str] = []
        self._outer: Monitor | None = None
        self.start()

    def start(self) -> None:
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def criterion(self) -> str:
        return self.settings.criterion_for(self.method)

    def nested(self, **settings: Any) -> Monitor:
        """For a solve inside this one. It shares the counts, the clock and the signals, and keeps its own log."""
        inner = Monitor(replace(replace(self.settings, max_iter=None), **settings))
        inner.counts = self.counts
        inner.notes = self.notes
        inner._outer = self
        return inner

    def auxiliary(self, **settings: Any) -> Monitor:
        """The same for a solve of another problem, whose iterations are rows of our log and count towards its limit."""
        inner = self.nested(**settings)

        def pass_on(row: dict[str, Any]) -> None:
            if row["iteration"]:
                self.record(math.nan, {}, Penalties(row["beta"], row["rho"], row["mu"]))
                self.next_iteration()

        inner.on_row = pass_on
        return inner

    def interrupt(self) -> None:
        """Safe in a signal handler or another thread."""
        self.interrupted = True

    def check_interrupt(self) -> None:
        if self._outer:
            return self._outer.check_interrupt()
        if self.interrupted:
            raise Stop("interrupted")
        if self.settings.time_limit and self.seconds > self.settings.time_limit:
            raise Stop("time_limit")

    def count(self, what: str) -> None:
        self.check_interrupt()
        self.counts[what] += 1

    def spend(self, flops: float) -> None:
        self.flops += flops

    def note(self, text: str) -> None:
        """Says once what was chosen or found."""
        if text not in self.notes:
            self.notes.append(text)
            log.info("%s", text)

    def record(self, objective: float, residuals: dict[str, float], penalties: Penalties | None = None) -> None:
        row: dict[str, Any] = {**BLANK_ROW, **self.counts, **residuals, **(penalties._asdict() if penalties else {})}
        row.update(iteration=len(self.rows), method=self.method, objective=objective, seconds=self.seconds)
        self.rows.append(row)
        if self.on_row:
            self.on_row(row)

    def next_iteration(self) -> None:
        self.check_interrupt()
        if self.settings.max_iter is not None and len(self.rows) > self.settings.max_iter:
            raise Stop("iteration_limit")
