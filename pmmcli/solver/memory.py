"""What a Solver keeps from one solve to the next, for as long as it holds."""

from __future__ import annotations

from collections.abc import Callable

from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.solver.convexity import require_convex
from pmmcli.solver.reformulation import Reformulation
from pmmcli.solver.shortcuts.faces import Faces
from pmmcli.solver.shortcuts.pivots import Pivoting


class Memory:
    def __init__(self) -> None:
        self.faces: Faces | None = None
        self.pivoting: Pivoting | None = None
        self._convex: object = None  # the last Q that was found to be so, with no variable fixed
        self._reformulation: Reformulation | None = None

    def require_convex(self, problem: Problem, check_interrupt: Callable[[], None]) -> None:
        """A model's builder adds convex terms only."""
        if problem.structure is None and problem.Q is not self._convex:
            require_convex(problem, check_interrupt)
            self._convex = problem.Q if (problem.lb != problem.ub).all() else None

    def reformulate(self, problem: Problem, settings: Settings) -> Reformulation:
        self._reformulation = Reformulation(problem, settings, self._reformulation)
        return self._reformulation
