"""pmm as a solver for CVXPY: `problem.solve(solver=PMM())`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.solver import Solver

try:
    import cvxpy.settings as keys
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import defines, utilities
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
except ImportError as error:
    raise ImportError("pmmcli.cvxpy needs CVXPY: pip install 'pmmcli[cvxpy]'") from error

__all__ = ["PMM", "register"]

NAME = "PMM"
STATUSES = {
    "optimal": keys.OPTIMAL,
    "infeasible": keys.INFEASIBLE,
    "unbounded": keys.UNBOUNDED,
    "time_limit": keys.USER_LIMIT,
    "iteration_limit": keys.USER_LIMIT,
    "interrupted": keys.USER_LIMIT,
}
CVXPY_OPTIONS = ("use_quad_obj",)  # that CVXPY reads itself, and passes on


class _Answer(NamedTuple):
    result: Result
    equalities: int


class PMM(QpSolver):
    """Solves LPs and QPs. It finds the hinges, l1 and Huber terms that CVXPY has split into extra variables.

    Keyword arguments of `problem.solve`, such as `tol` and `time_limit`, are pmm's settings. Its Result is in
    `problem.solver_stats.extra_stats`.
    """

    MIP_CAPABLE = False
    BOUNDED_VARIABLES = False  # or CVXPY would bound its extra variables, and so hide what they are

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{pmm, title = {pmm: proximal methods of multipliers for hinge and l1 terms}}"

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> _Answer:
        cache = {} if solver_cache is None else solver_cache
        settings = {name: value for name, value in (solver_opts or {}).items() if name not in CVXPY_OPTIONS}
        try:
            problem = _problem(data)
            solver, earlier = cache.get(NAME, (None, None))
            if warm_start and earlier == settings:
                solver.update(problem)
            else:
                solver = Solver(problem, **settings)
            result = solver.solve(callback=_show if verbose else None)
        except InputError as error:
            raise SolverError(f"{NAME}: {error}") from None
        cache[NAME] = solver, settings
        if verbose:
            print(result.status, result.message)
        return _Answer(result, len(data[keys.B]))

    def invert(self, solution: _Answer, inverse_data: Any) -> Solution:
        result, equalities = solution
        status = STATUSES.get(result.status, keys.SOLVER_ERROR)
        statistics = {
            keys.SOLVE_TIME: result.seconds["solve"],
            keys.NUM_ITERS: max(len(result.log) - 1, 0),
            keys.EXTRA_STATS: result,
        }
        duals: dict[int, Any] = {}
        multipliers = 0.0 - result.certificate.get("y", result.y)  # CVXPY adds them to the objective
        for part, kind in zip(np.split(multipliers, [equalities]), (self.EQ_CONSTR, self.NEQ_CONSTR)):
            duals |= utilities.get_dual_values(part, utilities.extract_dual_value, inverse_data[kind])
        if status not in keys.SOLUTION_PRESENT:
            failure = failure_solution(status, statistics)
            failure.dual_vars = duals if status == keys.INFEASIBLE else {}
            return failure
        objective = result.objective + inverse_data[keys.OFFSET]
        return Solution(status, objective, {self.VAR_ID: result.x}, duals, statistics)


def register() -> None:
    """Makes the name "PMM" known to CVXPY, and so to libraries that are imported after this call, such as skfolio.

    CVXPY's own choice of a solver stays as it is.
    """
    defines.SOLVER_MAP_QP[NAME] = PMM()
    for names in (defines.QP_SOLVERS, defines.INSTALLED_SOLVERS):
        if NAME not in names:
            names.append(NAME)


def _problem(data: dict[str, Any]) -> Problem:
    """CVXPY gives A x = b and F x <= g."""
    b = data[keys.B]
    g = data[keys.G]
    return Problem(
        c=data[keys.Q],
        Q=data[keys.P],
        A=sp.vstack([data[keys.A].tocsr(), data[keys.F].tocsr()], format="csr"),
        row_lower=np.append(b, np.full(len(g), -np.inf)),
        row_upper=np.append(b, g),
    )


def _show(row: dict[str, Any]) -> None:
    residuals = "  ".join(f"{name} {row[name]:.1e}" for name in ("primal", "dual", "gap"))
    print(f"{row['iteration']:4} {row['method']:10} {row['objective']:<15.9g} {residuals}")
