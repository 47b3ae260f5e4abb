"""The stages that ask why a method has stalled: conflicting rows, a far origin, wrong units, or a ray."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Algorithm, Estimate, Step
from pmmcli.methods.method import Method
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Candidate, Outcome
from pmmcli.solver.general import General
from pmmcli.strategies.recentring import solve_around

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

WIDE_RANGE = 1e6  # a scaled variable above this shows that the matrix hid the true units
RUNAWAY = 1e20  # and one above this that the iterates diverge


class Recovery(Algorithm):
    """It runs the method that has stalled once more, on another problem."""

    label: str
    reason: str
    takes_groups = True

    def __init__(self, method: Method) -> None:
        self.method = method
        self.name = method.name

    def estimate(self, profile: Profile, settings: Settings) -> Estimate:
        return Estimate(math.nan, self.reason)

    def within(self, profile: Profile, settings: Settings) -> tuple[str, ...]:
        return (self.label,)


class FeasibilitySearch(Recovery):
    label = "feasibility search"
    reason = "after a stall, the least violation of the rows shows whether they conflict"

    def is_needed(self, run: Run) -> bool:
        """An exact fit has only rounding left, which no recentring would remove."""
        return not (run.judge.answer and run.test.is_exact_fit(run.judge.answer.residuals))

    def points(self, run: Run) -> Iterator[Step]:
        near = run.judge.answer.residuals if run.judge.answer else run.best
        run.standard.feasible = found = run.standard.detection.feasibility(self.method, near)
        if found and found.status == "infeasible":
            yield found


class Recentring(Recovery):
    label = "recentring"
    reason = "around a feasible point, rounding hides less"

    def is_needed(self, run: Run) -> bool:
        return run.may_recentre and run.standard.feasible is not None

    def points(self, run: Run) -> Iterator[Step]:
        solve = run.standard
        assert solve.feasible
        centre = run.judge.answer if solve.is_rescaled and run.judge.answer else solve.feasible
        run.may_recentre = False
        inner = solve_around(run, centre.residuals.point.x, self.label)
        if inner.status == "unbounded" and inner.certificate:
            if outcome := solve.detection.unbounded(inner.certificate, Outcome("feasible", centre.residuals)):
                yield outcome
        else:
            run.judge.challenge(inner.residuals)
            yield Candidate(inner.residuals, inner.polished, solve.has_converged(inner.residuals), is_logged=False)


class Rescaling(Recovery):
    label = "rescaling"
    reason = "the variables may span many decades, which the matrix does not show"

    def is_needed(self, run: Run) -> bool:
        solve = run.standard
        if not (run.is_outermost and run.settings.scaling and solve.latest) or solve.is_rescaled:
            return False
        return bool(WIDE_RANGE < abs(solve.latest.x).max(initial=0) < RUNAWAY)

    def points(self, run: Run) -> Iterator[Step]:
        solve = run.standard
        assert solve.latest
        solve.is_rescaled = True
        solve.reformulation = solve.reformulation.rescaled(solve.latest)
        solve.detection.adopt(solve.reformulation)
        run.may_recentre = True
        yield from solve.points(General(self.method), None)
        run.may_recentre = run.judge.answer is not None


class RaySearch(Recovery):
    label = "ray search"
    reason = "the objective may fall without end"

    def is_needed(self, run: Run) -> bool:
        answer = run.judge.answer
        may_fall = not answer or run.test.shortfalls(answer.residuals, run.settings.tol).dual > 1
        return may_fall and run.standard.feasible is not None

    def points(self, run: Run) -> Iterator[Step]:
        solve = run.standard
        if solve.feasible and (outcome := solve.detection.search_for_ray(self.method, solve.feasible)):
            yield outcome


RECOVERIES = (FeasibilitySearch, Recentring, Rescaling, Recentring, RaySearch)
