"""A problem as an ordinary LP or QP with the same optimum. Extra variables and rows follow the problem's own."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.core.origin import Origin
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import row_units, view
from pmmcli.presolve.hinge_limit import HingeLimit


def plain_form(problem: Problem) -> Problem:
    if problem.terms.groups:
        raise InputError("norms and cones are written to problem files only; convert to .h5")
    plain = _Extension(problem)
    _add_loss(plain, problem)
    _add_hinges(plain, problem)
    _add_l1(plain, problem)
    if problem.c0:  # readers disagree on the sign of a constant, but not on a variable that is fixed at 1
        plain.add_variables(["constant"], [], 0, problem.c0, 0, 1, 1)
    return plain.problem()


class _Extension:
    def __init__(self, problem: Problem) -> None:
        self.own = problem
        self.variables = [*map(problem.origin.variable, range(problem.n))]
        self.rows = [*map(problem.origin.row, range(problem.m))]
        self.columns = [np.array([problem.c, np.zeros(problem.n), problem.lb, problem.ub])]
        self.limits = [np.array([problem.row_lower, problem.row_upper])]
        self.blocks = [view(problem.A).sparse().to_scipy()]
        self.entries: list[np.ndarray] = [np.zeros((3, 0))]  # of the new variables: row, column and value

    def add_rows(self, names: list[str], M: Any, lower: Any, upper: Any) -> Vector:
        self.rows += names
        self.blocks.append(M)
        self.limits.append(np.array(np.broadcast_arrays(lower, upper, np.empty(len(names)))[:2]))
        return np.arange(len(self.rows) - len(names), len(self.rows))

    def add_variables(
        self, names: list[str], rows: list[Vector], entry: float, cost: Any, curvature: Any, lb: Any, ub: float = np.inf
    ) -> Vector:
        """Each has this entry in its row of each list. Returns their places among the new variables."""
        columns = len(self.variables) - self.own.n + np.arange(len(names))
        self.variables += names
        self.columns.append(np.array(np.broadcast_arrays(cost, curvature, lb, np.full(len(names), ub))))
        self.entries += [np.array([chosen, columns, np.full(len(names), entry)]) for chosen in rows]
        return columns

    def problem(self) -> Problem:
        own = self.own
        c, curvature, lb, ub = np.hstack(self.columns)
        lower, upper = np.hstack(self.limits)
        rows, columns, values = np.hstack(self.entries)
        added = sp.csr_array((values, (rows.astype(int), columns.astype(int))), (len(lower), len(c) - own.n))
        plain = Problem(
            c=own.sign * c,
            Q=own.sign * sp.block_diag([own.Q, sp.diags_array(curvature[own.n :], shape=(added.shape[1],) * 2)]),
            A=sp.hstack([sp.vstack(self.blocks), added], format="csr"),
            row_lower=lower,
            row_upper=upper,
            lb=lb,
            ub=ub,
            maximize=own.maximize,
        )
        plain.origin = Origin(variables=self.variables, rows=self.rows)
        return plain


def _add_loss(plain: _Extension, problem: Problem) -> None:
    """A squared loss as variables t = Fx + F0."""
    if (loss := problem.loss) is None:
        return
    if not loss.is_quadratic:
        raise InputError(f"this format holds linear and quadratic terms only, not the {loss.name} loss; convert to .h5")
    names = [f"residual{i}" for i in range(len(loss))]
    rows = plain.add_rows(names, -view(problem.F).sparse().to_scipy(), loss.offset, loss.offset)
    plain.add_variables(names, [rows], 1, 0, loss.w, -np.inf)


def _add_hinges(plain: _Extension, problem: Problem) -> None:
    """t = hinge - below + inner, which cost hi, -lo and inner^2 / (2 softness). A free part is a slack."""
    terms = problem.terms
    C = view(problem.C).sparse()
    # A hinge's weight goes to its cost. In the row, a weight of 1/N would drown in other solvers' tolerances.
    weights = row_units(C)
    side = problem.d / weights
    rows = plain.add_rows(
        [f"hinge{i}" for i in range(problem.hinges)],
        -C.scaled(1 / weights, np.ones(problem.n)).to_scipy(),
        np.where(terms.hi == 0, -np.inf, side),
        np.where(terms.lo == 0, np.inf, side),
    )
    for name, entry, slope in (("hinge", 1, terms.hi), ("below", -1, -terms.lo)):
        at = np.flatnonzero((slope > 0) & (slope < np.inf))
        costs = (weights * slope)[at]
        limit = problem.structure.extension
        columns = plain.add_variables([f"{name}{i}" for i in at], [rows[at]], entry, 0 if limit else costs, 0, 0)
        if isinstance(limit, HingeLimit):
            plain.entries.append(np.array([np.full(len(at), limit.row), columns, costs]))
    at = np.flatnonzero(terms.softness)
    plain.add_variables([f"inner{i}" for i in at], [rows[at]], 1, 0, weights[at] ** 2 / terms.softness[at], -np.inf)


def _add_l1(plain: _Extension, problem: Problem) -> None:
    """u >= |x|."""
    weighted = np.flatnonzero(problem.D)
    picked = sp.eye_array(problem.n, format="csr")[weighted]
    names = [problem.origin.variable(j) for j in weighted.tolist()]
    above = plain.add_rows([f"above_{name}" for name in names], -picked, 0, np.inf)
    below = plain.add_rows([f"below_{name}" for name in names], picked, 0, np.inf)
    plain.add_variables([f"abs_{name}" for name in names], [above, below], 1, problem.D[weighted], 0, 0)
