"""What happens from the first iterate that passes the test: polishing, and the last steps towards the tighter aims."""

from __future__ import annotations

import math

from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Units
from pmmcli.methods.method import Patience
from pmmcli.presolve.standard_form import Iterate
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.polish import TooCostly, polish, project_on_rows
from pmmcli.solver.reformulation import Reformulation
from pmmcli.solver.termination import Residuals, TerminationCheck, worst

ATTEMPTS = 5  # at polishing, each after one more iteration
PATIENCE = 6  # iterations that come no nearer to the aims
EXACT = 1e-12  # a smaller residual is no worse than any other


class Endgame:
    """`outcome` is the best point so far that may be called optimal."""

    def __init__(self, check: TerminationCheck, reformulation: Reformulation, monitor: Monitor) -> None:
        self.check = check
        self.reformulation = reformulation
        self.monitor = monitor
        self.settings = settings = monitor.settings
        self.units: Units = reformulation.units
        self.outcome: Outcome | None = None
        self.shortfall = math.inf  # of that point
        self._polishes = settings.polish and reformulation.form.n > 0
        self.restart()

    def restart(self) -> None:
        """Before the iterates of another method."""
        is_patient = self.settings.criterion == "full" and self.settings.linear_solver != "krylov"
        self._attempts = ATTEMPTS if is_patient else 1
        self._patience: Patience | None = None

    @property
    def meets_aims(self) -> bool:
        return self.shortfall <= 1

    @property
    def is_final(self) -> bool:
        """Whether no further iteration can give a better answer."""
        return bool(self.outcome and self.meets_aims and (self.outcome.polished or not self._may_polish))

    @property
    def is_over(self) -> bool:
        return self.is_final or bool(self._patience and self._patience.is_over)

    def passes(self, residuals: Residuals) -> bool:
        return self.check.passes(residuals, self.settings.tol, self.monitor.criterion, self.units)

    def offer(self, iterate: Iterate, before: Iterate | None, residuals: Residuals) -> None:
        shortfall = math.inf
        if self.passes(residuals):
            self._patience = self._patience or Patience(PATIENCE)
            shortfall = self.consider(residuals)
            if not self.polish(iterate, before, residuals) and shortfall > 1:
                self._project(iterate)
        if self._patience:
            self._patience.observe(max(shortfall, 1))

    def consider(self, residuals: Residuals, polished: bool = False) -> float:
        """Keeps a point that passes the test, if it is the best so far. Returns its shortfall."""
        tol = self.settings.tol
        is_full = self.settings.criterion == "full"
        shortfall = max(self.check.shortfalls(residuals, tol)) if is_full else 0.0
        is_better = shortfall <= max(self.shortfall, 1)
        keeps_polish = polished or not (self.outcome and self.outcome.polished and self.meets_aims)
        if is_better and keeps_polish and (not is_full or self.check.rows_suffice(residuals, tol)):
            self.outcome = Outcome("optimal", residuals, polished=polished)
            self.shortfall = shortfall
        return shortfall

    def polish(self, iterate: Iterate, before: Iterate | None, residuals: Residuals) -> bool:
        """Whether that gave a point that passes the test no worse."""
        if not self._may_polish:
            return False
        self._attempts -= 1
        try:
            found = polish(self.reformulation.form, iterate, before, self.monitor)
        except (TooCostly, FloatingPointError):
            self.monitor.note("not polished: that would take about as long as the solve")
            self._polishes = False
            return False
        if found is None:
            return False
        exact = self.check.on_active_set(*self.reformulation.restore(found))
        if not (self.passes(exact) and worst(exact.relative()) <= max(worst(residuals.relative()), EXACT)):
            return False
        self.consider(exact, polished=True)
        return bool(self.outcome and self.outcome.residuals is exact)

    @property
    def _may_polish(self) -> bool:
        return self._polishes and self._attempts > 0

    def _project(self, iterate: Iterate) -> None:
        if moved := project_on_rows(self.reformulation.form, iterate):
            residuals = self.check.residuals(*self.reformulation.restore(moved))
            if self.passes(residuals):
                self.consider(residuals)
