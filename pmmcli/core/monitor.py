"""The one observer of a solve. It owns the counts, the log, the clock, the budget of a stage, and interruption."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from pmmcli.core.settings import Settings

FIRST_COUNTS = ("pmm", "ssn", "krylov", "factorizations", "interior", "admm")
LATER_COUNTS = ("pivots", "gradient_steps", "sweeps")  # last in the log, where scripts that count columns ignore them
COUNTS = (*FIRST_COUNTS, *LATER_COUNTS)
LINEAR_ALGEBRA = ("krylov", "factorizations")  # every other count is of steps, which `max_iter` limits
MEASURES = ("objective", "primal", "dual", "gap")
LOG_COLUMNS = (
    *("iteration", "method", *FIRST_COUNTS, *MEASURES),
    *("beta", "rho", "mu", "seconds", "paper", "error", *LATER_COUNTS, "kkt_primal", "kkt_dual", "kkt_box"),
)
BLANK_ROW = dict.fromkeys(LOG_COLUMNS, math.nan)

log = logging.getLogger(__name__)


class Stop(Exception):
    """Ends a solve from any depth; its argument is the status."""


class OverBudget(Exception):
    """Ends a stage from any depth; its argument is the monitor whose budget is spent."""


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
        self.is_read = True  # whether anyone will read the measures of the rows, which otherwise only count
        self.method = settings.method  # the label of the next row
        self.interrupted = False
        self.notes: list[str] = []
        self.stages: list[dict[str, Any]] = []
        self.heeded: set[str] = set()  # the papers' parameters that a method has taken
        self.flop_limit = math.inf  # the value of `flops` at which the running stage ends
        self._allowance = 0.0, math.inf, math.inf  # the value of `flops` at its start, its budget, and the ceiling
        self._flops = [0.0]
        self._flops_before = 0.0  # the value of `flops` at which a nested solve began
        self._outer: Monitor | None = None
        self._passes_rows_on = False
        self.start()

    def start(self) -> None:
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def flops(self) -> float:
        """The work of the whole solve so far, nested ones included."""
        return self._flops[0]

    @property
    def own_flops(self) -> float:
        """The work since this solve began, which may be one of many inside another."""
        return self.flops - self._flops_before

    @property
    def flops_left(self) -> float:
        """Of the running stage's budget."""
        return self.flop_limit - self.flops

    @property
    def criterion(self) -> str:
        return self.settings.criterion_for(self.method)

    def nested(self, **settings: Any) -> Monitor:
        """For a solve inside this one. It shares the counts, the clock and the signals, and keeps its own log."""
        settings.setdefault("max_iter", None)
        inner = Monitor(replace(self.settings, **settings))
        inner.is_read = False
        inner.counts = self.counts
        inner.notes = self.notes
        inner.stages = self.stages
        inner.heeded = self.heeded
        inner._flops = self._flops
        inner._flops_before = self.flops
        inner._outer = self
        return inner

    def auxiliary(self, **settings: Any) -> Monitor:
        """The same for a solve of another problem, whose iterations are rows of our log and count towards its limit."""
        inner = self.nested(**settings)
        inner.is_read = self.is_read
        inner._passes_rows_on = True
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
        """Before each step, factorisation or Krylov iteration."""
        if what not in LINEAR_ALGEBRA:
            self.next_iteration()
        self.check_interrupt()
        self.counts[what] += 1

    def tick(self, flops: float) -> None:
        """Adds work that is done, and ends the solve or the stage if its time or its budget is over."""
        self.spend(flops)
        self.check_interrupt()
        if self.flops > self.flop_limit:
            raise OverBudget(self)
        if self._outer:
            self._outer.tick(0)

    def allow(self, budget: float, ceiling: float = math.inf) -> None:
        """Starts the budget of a stage, which may be stretched up to the ceiling."""
        self._allowance = self.flops, budget, ceiling
        self.flop_limit = self.flops + budget

    def stretch(self, factor: float) -> None:
        """Raises the budgets of the running stages, where any method would take so many times longer than planned."""
        start, budget, ceiling = self._allowance
        self.flop_limit = max(self.flop_limit, start + min(factor * budget, ceiling))
        if self._outer:
            self._outer.stretch(factor)

    def spend(self, flops: float) -> None:
        self._flops[0] += flops

    def note(self, text: str) -> None:
        """Says once what was chosen or found."""
        if text not in self.notes:
            self.notes.append(text)
            log.info("%s", text)

    def record(self, objective: float, residuals: dict[str, float], penalties: Penalties | None = None) -> None:
        if not self.has_room:
            return
        row: dict[str, Any] = BLANK_ROW
        if self.is_read:
            row = {**BLANK_ROW, **self.counts, **residuals, **(penalties._asdict() if penalties else {})}
            row.update(iteration=len(self.rows), method=self.method, objective=objective, seconds=self.seconds)
        self.rows.append(row)
        if self.on_row:
            self.on_row(row)
        if self._passes_rows_on and self._outer and len(self.rows) > 1:
            self._outer.method = self.method
            self._outer.record(math.nan, residuals, penalties)

    @property
    def has_room(self) -> bool:
        """Whether `max_iter` allows another row."""
        return self.settings.max_iter is None or len(self.rows) <= self.settings.max_iter

    def next_iteration(self) -> None:
        if not self.has_room:
            raise Stop("iteration_limit")
        if self._passes_rows_on and self._outer:
            self._outer.next_iteration()


def iteration_line(row: Mapping[str, Any]) -> str:
    """A row of the log, for a reader."""
    head = f"{row['iteration']:4} {row['method']:10}"
    if row["objective"] != row["objective"]:
        return f"{head} auxiliary problem  {row['seconds']:.1f} s"
    residuals = "  ".join(f"{name} {row[name]:.1e}" for name in ("primal", "dual", "gap"))
    return f"{head} {row['objective']:<15.9g} {residuals}  {row['seconds']:.2f} s"
