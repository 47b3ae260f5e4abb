"""Equilibration. Every factor is a power of two, so scaling itself rounds nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmcli.core.problem import Problem, Vector
from pmmcli.linalg.matrix import Matrix, Sparse, view
from pmmcli.linalg.operators import stack
from pmmcli.optimality import Units
from pmmcli.prepare._scaling import level, nearest_powers_of_two, typical
from pmmcli.prepare.saddle import Iterate, StandardForm

RUIZ_PASSES = 10


@dataclass(frozen=True)
class Scaling:
    """x = columns * (the form's x). Its rows are `rows` times [A; C; F], and its objective `cost` times ours."""

    rows: Vector
    columns: Vector
    cost: float
    constraints: int
    hinges: int

    def units(self) -> Units:
        return Units(1 / self.rows[: self.constraints], self.columns, 1 / (self.cost * self.columns), 1 / self.cost)

    def enter(self, x: Vector, y: Vector, v: Vector) -> tuple[Vector, Vector]:
        return x / self.columns, np.concatenate([-y, v]) * self.cost / self.rows[: len(y) + len(v)]

    def leave(self, iterate: Iterate) -> tuple[Vector, Vector, Vector]:
        multipliers = iterate.y * self.rows / self.cost
        m = self.constraints
        return iterate.x * self.columns, 0.0 - multipliers[:m], multipliers[m : m + self.hinges]


def standard_form(problem: Problem, equilibrate: bool) -> tuple[StandardForm, Scaling]:
    R = stack([view(M) for M in (problem.A, problem.C, problem.F)])
    Q = view(problem.Q).sparse()
    m = problem.m
    end = m + problem.hinges
    rows = np.ones(R.shape[0])
    columns = np.ones(problem.n)
    cost = 1.0
    if equilibrate:
        rows, columns = map(nearest_powers_of_two, _balance_data(R, m) if R.shape[0] > 2 * m else _ruiz(R, Q))
        size = _primal_size(problem, Q, rows, columns)
        rows = rows / size
        columns = columns * size
        cost = 1 / _force(problem, R, Q, rows, columns)
    q, Q_off = Q.scaled(cost * columns, columns).split_diagonal()
    form = StandardForm(
        c=cost * columns * problem.c,
        q=q,
        Q_off=Q_off if Q_off.nnz else None,
        R=R.scaled(rows, columns),
        lower=rows[:m] * problem.row_lower,
        upper=rows[:m] * problem.row_upper,
        kink=-rows[m:end] * problem.d,
        width=cost / rows[m:end],
        D=cost * columns * problem.D,
        lb=problem.lb / columns,
        ub=problem.ub / columns,
        loss=problem.loss and problem.loss.scaled(rows[end:], cost),
    )
    return form, Scaling(rows, columns, cost, m, problem.hinges)


def _ruiz(R: Matrix, Q: Sparse) -> tuple[Vector, Vector]:
    """Brings the largest entry of each row and column of [Q R'; R 0] near 1."""
    rows = np.ones(R.shape[0])
    columns = np.ones(R.shape[1])
    for _ in range(RUIZ_PASSES):
        across, down = R.inf_norms(rows, columns)
        if Q.nnz:
            down = np.maximum(down, Q.inf_norms(columns, columns)[0])
        if level(rows, across) & level(columns, down):
            break
    return rows, columns


def _balance_data(R: Matrix, constraints: int) -> tuple[Vector, Vector]:
    """Where most rows are samples, columns are scaled by those alone, whatever their units."""
    rows = np.ones(R.shape[0])
    columns = np.ones(R.shape[1])
    rows[:constraints] = 0
    peaks = R.inf_norms(rows, columns)[1]
    columns = 1 / np.where(peaks > 0, peaks, typical(peaks) or 1.0)
    peaks = R.inf_norms(np.ones(len(rows)), columns)[0]
    return 1 / np.where(peaks > 0, peaks, 1.0), columns


def _primal_size(problem: Problem, Q: Sparse, rows: Vector, columns: Vector) -> float:
    """The likely magnitude of x after balancing, from the first kind of data that says anything about it."""
    m = problem.m
    curvature = Q.split_diagonal()[0] * columns
    limits = np.minimum(abs(problem.row_lower), abs(problem.row_upper))
    return (
        typical(rows * np.concatenate([limits, abs(problem.d), problem.loss.reach if problem.loss else []]))
        or typical(abs(np.concatenate([problem.lb, problem.ub])) / np.tile(columns, 2))
        or typical(rows[:m] * (problem.row_upper - problem.row_lower))
        or typical(abs(problem.c[curvature > 0]) / curvature[curvature > 0])
        or 1.0
    )


def _force(problem: Problem, R: Matrix, Q: Sparse, rows: Vector, columns: Vector) -> float:
    """The typical magnitude of the objective's gradient in the scaled variables."""
    forces = abs(problem.c) + problem.D + Q.products(columns, np.zeros(problem.n))[1]
    slopes = [np.zeros(problem.m), np.ones(problem.hinges)]
    if problem.loss:
        slopes.append(problem.loss.derivatives(problem.loss.centre)[1] / rows[problem.m + problem.hinges :])
    if R.shape[0] > problem.m:
        forces += R.products(columns, np.concatenate(slopes))[3]
    return typical(forces * columns) or 1.0
