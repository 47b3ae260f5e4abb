"""pmm as a solver for CVXPY: `problem.solve(solver=PMM())`."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.solver import Solver
from pmmcli.workflows.modelling import show_row

try:
    import cvxpy.settings as keys
    from cvxpy.constraints import SOC, NonNeg, Zero
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import defines, utilities
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
except ImportError as error:
    raise ImportError("pmmcli.cvxpy needs CVXPY: pip install 'pmmcli[cvxpy]'") from error

__all__ = ["PMM", "register"]

NAME = "PMM"
CONES = "second-order cones"  # a key of the data and of its inverse
STATUSES = {
    "optimal": keys.OPTIMAL,
    "infeasible": keys.INFEASIBLE,
    "unbounded": keys.UNBOUNDED,
    "time_limit": keys.USER_LIMIT,
    "iteration_limit": keys.USER_LIMIT,
    "interrupted": keys.USER_LIMIT,
}
OTHER_CONES = {
    "ExpCone": "exponential cones, which logarithms and exponentials need",
    "PSD": "semidefinite cones",
    "PowCone3D": "power cones",
    "PowConeND": "power cones",
}
CVXPY_OPTIONS = ("use_quad_obj",)  # that CVXPY reads itself, and passes on


class _Bounds:
    """Those that the rows of F x <= g with one entry give."""

    def __init__(self, F: sp.csr_array, g: Vector) -> None:
        """Bounds that cross stay rows, which meet if they are within tol, and otherwise get a proof."""
        is_bound = np.diff(F.indptr) == 1
        self._take(F, g, is_bound)
        if (is_crossed := self.lb > self.ub).any():
            self._take(F, g, is_bound & (abs(F) @ is_crossed == 0))

    def _take(self, F: sp.csr_array, g: Vector, is_bound: Vector) -> None:
        self.others = np.flatnonzero(~is_bound)
        self.count = len(g)
        rows = np.flatnonzero(is_bound)
        columns = F.indices[F.indptr[rows]]
        entries = F.data[F.indptr[rows]]
        limits = g[rows] / entries
        self.lb = np.full(F.shape[1], -np.inf)
        self.ub = np.full(F.shape[1], np.inf)
        np.maximum.at(self.lb, columns[entries < 0], limits[entries < 0])
        np.minimum.at(self.ub, columns[entries > 0], limits[entries > 0])
        tightest = np.flatnonzero(limits == np.where(entries > 0, self.ub[columns], self.lb[columns]))
        tightest = tightest[np.unique(2 * columns[tightest] + (entries[tightest] > 0), return_index=True)[1]]
        self.rows, self.columns, self.entries = (part[tightest] for part in (rows, columns, entries))

    def multipliers(self, y: Vector, z: Vector) -> tuple[Vector, Vector]:
        """Of the equalities and of all the inequalities, with CVXPY's signs."""
        equalities, others = np.split(0.0 - y, [len(y) - len(self.others)])
        inequalities = np.zeros(self.count)
        inequalities[self.others] = others
        inequalities[self.rows] = np.maximum(z[self.columns] / self.entries, 0)
        return equalities, inequalities


class PMM(QpSolver):
    """Solves LPs, QPs and second-order cone problems. It finds the terms that CVXPY has split into extra variables.

    Keyword arguments of `problem.solve`, such as `tol` and `time_limit`, are pmm's settings. Its Result is in
    `problem.solver_stats.extra_stats`.
    """

    MIP_CAPABLE = False
    SUPPORTED_CONSTRAINTS: Any = (Zero, NonNeg, SOC)
    # Otherwise CVXPY guesses bounds for its extra variables, and 1.9 guesses [0, 0] for max(r, -r / 2) of a free r.
    BOUNDED_VARIABLES = False

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps its warm start only if it is given an equal solver."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(NAME)

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{pmm, title = {pmm: proximal methods of multipliers for hinge and l1 terms}}"

    def can_solve(self, problem_form: Any) -> bool:
        """CVXPY's own refusal would not say why."""
        if super().can_solve(problem_form):
            return True
        names = [cone.__name__ for cone in problem_form.cones(quad_obj=True)]
        if others := sorted({OTHER_CONES[name] for name in names if name in OTHER_CONES}):
            raise SolverError(f"{NAME} takes second-order cones, but this problem has {' and '.join(others)}")
        return False

    def accepts(self, problem: Any) -> bool:
        kinds = set(map(type, problem.constraints))
        return not problem.is_mixed_integer() and kinds.issubset(self.SUPPORTED_CONSTRAINTS)

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        """The data of a QP solver, and the cones. Inequalities in one variable become bounds."""
        P, q, constant, M, offset = problem.apply_parameters(quad_obj=True)
        M = sp.csr_array(M)
        M.eliminate_zeros()
        dims = copy.copy(problem.cone_dims)
        equal, unequal, conic = slice(dims.zero), slice(dims.zero, end := dims.zero + dims.nonneg), slice(end, None)
        F = -M[unequal]
        bounds = _Bounds(F, offset[unequal])
        dims.nonneg = len(bounds.others)
        inverse = {self.VAR_ID: problem.x.id, keys.OFFSET: constant, NAME: bounds}
        for key, kind in ((self.EQ_CONSTR, Zero), (self.NEQ_CONSTR, NonNeg), (CONES, SOC)):
            inverse[key] = problem.constr_map[kind]
        data = {keys.PARAM_PROB: problem, self.DIMS: dims, keys.P: P, keys.Q: q, keys.OFFSET: float(constant)}
        data |= {keys.A: M[equal], keys.B: -offset[equal], keys.F: F[bounds.others]}
        data |= {keys.G: offset[unequal][bounds.others], keys.LOWER_BOUNDS: bounds.lb, keys.UPPER_BOUNDS: bounds.ub}
        data |= {"n_var": problem.x.size, "n_eq": dims.zero, "n_ineq": dims.nonneg}
        return data | {CONES: _cones(inverse[CONES], M[conic], offset[conic]) if dims.soc else {}}, inverse

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        cache = {} if solver_cache is None else solver_cache
        settings = {name: value for name, value in (solver_opts or {}).items() if name not in CVXPY_OPTIONS}
        try:
            problem = _problem(data)
            solver, earlier = cache.get(NAME, (None, None))
            if warm_start and earlier == settings:
                solver.update(problem)
            else:
                solver = Solver(problem, **settings)
            result = solver.solve(callback=partial(_report, data[keys.OFFSET], verbose))
        except InputError as error:
            raise SolverError(f"{NAME}: {error}") from None
        cache[NAME] = solver, settings
        if verbose:
            print(result.status, result.message)
        if result.status == "stalled":
            raise SolverError(f"{NAME}: {result.message}")
        return result if result.objective is None else replace(result, objective=result.objective + data[keys.OFFSET])

    def invert(self, result: Result, inverse_data: Any) -> Solution:
        status = STATUSES.get(result.status, keys.SOLVER_ERROR)
        statistics = {
            keys.SOLVE_TIME: result.seconds["solve"],
            keys.NUM_ITERS: max(len(result.log) - 1, 0),
            keys.EXTRA_STATS: result,
        }
        duals: dict[int, Any] = {}
        parts = inverse_data[NAME].multipliers(
            result.certificate.get("y", result.y), result.certificate.get("z", result.z)
        )
        for part, kind in zip(parts, (self.EQ_CONSTR, self.NEQ_CONSTR)):
            duals |= utilities.get_dual_values(part, utilities.extract_dual_value, inverse_data[kind])
        rows = sum(cone.size for cone in inverse_data[CONES])
        cones = result.certificate.get("cones", 0.0 - result.v[len(result.v) - rows :])
        duals |= utilities.get_dual_values(cones, utilities.extract_dual_value, inverse_data[CONES])
        if status not in keys.SOLUTION_PRESENT:
            failure = failure_solution(status, statistics)
            failure.dual_vars = duals if status == keys.INFEASIBLE else {}
            return failure
        return Solution(status, result.objective, {self.VAR_ID: result.x}, duals, statistics)


def register() -> None:
    """Makes the name "PMM" known to CVXPY, and so to libraries that are imported after this call, such as skfolio.

    CVXPY's own choice of a solver stays as it is.
    """
    defines.SOLVER_MAP_QP[NAME] = PMM()
    for names in (defines.QP_SOLVERS, defines.INSTALLED_SOLVERS):
        if NAME not in names:
            names.append(NAME)


def _cones(constraints: list[Any], K: sp.csr_array, K0: Vector) -> dict[str, Any]:
    """Arguments of Problem. A constraint of CVXPY has the first entries of all its cones before their tails."""
    counts = np.array([constraint.num_cones() for constraint in constraints])
    sizes = np.repeat([constraint.size for constraint in constraints] // counts, counts)
    is_head = np.zeros(len(K0), bool)
    is_head[np.cumsum(sizes) - sizes] = True
    order = np.argsort(np.lexsort((~is_head, np.repeat(np.repeat(np.arange(len(counts)), counts), sizes))))
    return {"K": K[order], "K0": K0[order], "cones": sizes}


def _problem(data: dict[str, Any]) -> Problem:
    """CVXPY gives A x = b and F x <= g."""
    b = data[keys.B]
    g = data[keys.G]
    return Problem(
        c=data[keys.Q],
        Q=(data[keys.P] + data[keys.P].T) / 2,
        A=sp.vstack([data[keys.A].tocsr(), data[keys.F].tocsr()], format="csr"),
        row_lower=np.append(b, np.full(len(g), -np.inf)),
        row_upper=np.append(b, g),
        **data[CONES],
        lb=data[keys.LOWER_BOUNDS],
        ub=data[keys.UPPER_BOUNDS],
    )


def _report(constant: float, verbose: bool, row: dict[str, Any]) -> None:
    """The constant is added afterwards, since a large one would loosen the test."""
    row["objective"] += constant
    if verbose:
        show_row(row)
