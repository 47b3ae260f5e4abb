"""The Judge. Algorithms only propose points, and nothing else calls one optimal or stationary."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.optimality.certificates import Certificate
from pmmcli.optimality.residuals import RELATIVE_FACTOR, OptimalityTest, Residuals, is_stationary, worst


class Candidate(NamedTuple):
    """A point that an algorithm proposes."""

    residuals: Residuals
    polished: bool = False  # it solves the equations of its active set
    is_eligible: bool = True  # the algorithm has converged by its own measure, so the point may be the answer
    may_improve: bool = False  # the algorithm asks to go on even if the point is accepted
    is_logged: bool = True  # False for a refinement of the point before
    penalties: Penalties | None = None


class Outcome(NamedTuple):
    """How a solve ended."""

    status: str
    residuals: Residuals
    certificate: Certificate | None = None
    polished: bool = False
    remark: str = ""  # what was asked for and could not be done


class Judge:
    """`answer` is the best point so far that is optimal, and `best` the one with the smallest residuals."""

    def __init__(self, test: OptimalityTest, monitor: Monitor) -> None:
        self.test = test
        self.monitor = monitor
        self.tol = monitor.settings.tol
        self.answer: Outcome | None = None
        self.best: Residuals | None = None
        self.best_error = math.inf
        self._shortfall = math.inf  # of the answer
        self._passed: Residuals | None = None

    @property
    def meets_aims(self) -> bool:
        """Whether the answer also meets the tighter aims that `Shortfalls` lists."""
        return self._shortfall <= 1

    def passes(self, residuals: Residuals) -> bool:
        if residuals is not self._passed and self.test.passes(residuals, self.tol, self.monitor.criterion):
            self._passed = residuals
        return residuals is self._passed

    def shortfall(self, residuals: Residuals) -> float:
        """By how many times a point misses the aims. A paper's criterion has none."""
        return max(self.test.shortfalls(residuals, self.tol)) if self.monitor.criterion == "full" else 0.0

    def offer(self, candidate: Candidate) -> Outcome | None:
        """Keeps the candidate if it is the best so far. Returns the answer once there is no reason to go on."""
        residuals = candidate.residuals
        if (error := worst(residuals.relative())) < self.best_error:
            self.best = residuals
            self.best_error = error
        if candidate.is_eligible and self.passes(residuals) and self._is_better(candidate):
            self.answer = Outcome("optimal", residuals, polished=candidate.polished and self.monitor.settings.polish)
            self._shortfall = self.shortfall(residuals)
        return self.answer if self.meets_aims and not candidate.may_improve else None

    def challenge(self, rival: Residuals) -> None:
        """Withdraws an answer that may owe its objective to rows that it misses, since a rival meets them at a cost."""
        if not self.answer or self.test.row_shortfall(rival, self.tol) > 1:
            return
        held = self.answer.residuals
        cost = (rival.objective - held.objective) / (1 + abs(held.objective))
        if self.test.row_shortfall(held, self.tol) > 1 and cost > RELATIVE_FACTOR * self.tol:
            self.answer = None
            self._shortfall = math.inf
            self.forget_best()

    def forget_best(self) -> None:
        """A cold start can have small residuals without being near the answer."""
        self.best = None
        self.best_error = math.inf

    def stationary(self, step: Outcome, slopes: Vector, objective: float) -> Outcome | None:
        """For a problem with a concave term, whose majorant with these slopes the step has minimised."""
        if not is_stationary(self.test.problem, slopes, step.residuals.point, self.tol):
            return None
        return Outcome("stationary", replace(step.residuals, objective=objective), {"slopes": slopes}, step.polished)

    def _is_better(self, candidate: Candidate) -> bool:
        if self.answer and self.answer.polished and self.meets_aims and not candidate.polished:
            return False
        residuals = candidate.residuals
        if self.shortfall(residuals) > max(self._shortfall, 1):
            return False
        return self.monitor.criterion != "full" or self.test.suffices(residuals, self.tol)
