"""What the strategies share that solve one other problem with the same variables and rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.methods.algorithm import Progress, Step
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import Residuals

if TYPE_CHECKING:
    from pmmcli.solver.run import Run


def solve_equivalent(run: Run, problem: Problem, slopes: Callable[[Vector], Vector] | None = None) -> Iterator[Step]:
    """If the other problem has none of our hinges, `slopes` gives their multipliers at x."""

    def restore(residuals: Residuals, is_polished: bool = False) -> Residuals:
        x, y, v, _ = residuals.point
        return run.test.measured(*run.test.admissible(Point(x, y, slopes(x) if slopes else v, x)), is_polished)

    yield Progress(math.nan, {})
    start = run.start and run.start._replace(v=run.start.v[: problem.hinges])
    outcome = run.solve(problem, start, run.monitor.auxiliary(), run.cache.nested, restore=restore, recentres=False)
    yield Candidate(restore(outcome.residuals, outcome.polished), outcome.polished, outcome.status == "optimal")
