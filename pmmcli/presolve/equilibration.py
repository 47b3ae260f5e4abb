"""Equilibration. Every factor is a power of two, so scaling itself rounds nothing."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from pmmcli.core._groups import Kind
from pmmcli.core.arrays import Vector
from pmmcli.core.point import Units
from pmmcli.core.problem import Problem
from pmmcli.core.structure import Structure
from pmmcli.linalg.matrix import DENSE_FROM, MOSTLY_ZEROS, Matrix, Sparse, are_equal, view
from pmmcli.linalg.operators import stack, with_sparse_rows_apart
from pmmcli.presolve._equilibration import nearest_powers_of_two, ruiz_step, typical
from pmmcli.presolve.standard_form import Iterate, StandardForm

RUIZ_PASSES = 10
DUST = 1e-14  # a magnitude below this share of the largest, or of 1, says nothing about the units
DRIFT = 16  # by which the objective's scale may change before an analysed Q is scaled anew


class Scaling(NamedTuple):
    """x = columns * (the form's x). The form's rows are `rows` times [A; C; F], and its objective `cost` times ours."""

    rows: Vector
    columns: Vector
    cost: float
    constraints: int
    hinges: int

    def units(self, limiting_rows: Vector) -> Units:
        return Units(1 / self.rows[limiting_rows], self.columns, 1 / (self.cost * self.columns), 1 / self.cost)

    def scale(self, x: Vector, y: Vector, v: Vector) -> tuple[Vector, Vector]:
        return x / self.columns, np.concatenate([-y, v]) * self.cost / self.rows[: len(y) + len(v)]

    def unscale(self, iterate: Iterate) -> tuple[Vector, Vector, Vector]:
        multipliers = iterate.y * self.rows / self.cost
        m = self.constraints
        return iterate.x * self.columns, 0.0 - multipliers[:m], multipliers[m : m + self.hinges]


class Equilibration:
    """The balanced matrix R = [A; C; F]. It serves every problem with these matrices."""

    def __init__(self, problem: Problem, structure: Structure, enabled: bool) -> None:
        self.problem = problem
        self.structure = structure
        self.enabled = enabled
        dense_from = DENSE_FROM if structure.is_fit else MOSTLY_ZEROS  # samples leave no sparsity in a factor
        R = stack([view(M) for M in (problem.A, problem.C, problem.F)], dense_from)
        self.rows, self.columns = map(np.ones, R.shape)
        if enabled:
            factors = _balance_samples(R, problem) if structure.is_fit else _ruiz(R, problem)
            self.rows, self.columns = map(nearest_powers_of_two, factors)
        within_groups = problem.m + np.flatnonzero(problem.terms.groups.kinds == Kind.FURTHER)
        self.R = with_sparse_rows_apart(R.scaled(self.rows, self.columns), within_groups)
        self._size: float | None = None  # of x, if it is known
        self._latest: tuple[StandardForm, float, float] | None = None  # with its size and its cost

    def rescaled(self, magnitudes: Vector) -> Equilibration:
        """In units of a known point, whose magnitudes in the latest form these are."""
        assert self._latest
        other = copy.copy(self)
        columns = nearest_powers_of_two(np.maximum(magnitudes, 1))
        norms = _shared(self.R.inf_norms(np.ones(len(self.rows)), columns)[0], self.problem)
        rows = nearest_powers_of_two(1 / np.where(norms > 0, norms, 1.0))
        size = self._latest[1]
        other.R = self.R.scaled(rows, columns)
        other.rows = self.rows * rows / size
        other.columns = self.columns * columns * size
        other._size = 1.0
        other._latest = None
        return other

    def is_valid_for(self, problem: Problem) -> bool:
        """The balance of a fit does not depend on Q."""
        names = "ACF" if self.structure.is_fit else "ACFQ"
        is_grouped_alike = np.array_equal(problem.terms.groups.kinds, self.problem.terms.groups.kinds)
        return is_grouped_alike and all(
            are_equal(getattr(problem, name), getattr(self.problem, name)) for name in names
        )

    def standard_form(self, problem: Problem, structure: Structure) -> tuple[StandardForm, Scaling]:
        Q = view(problem.Q).sparse()
        size, cost = self._size_and_cost(problem, Q)
        rows = self.rows / size
        columns = self.columns * size
        m = problem.m
        end = m + problem.hinges
        q, Q_off = Q.scaled(cost * columns, columns).split_diagonal()
        form = StandardForm(
            c=cost * columns * problem.c,
            q=q,
            Q_off=Q_off if Q_off.nnz else None,
            R=self.R,
            lower=rows[:m] * problem.row_lower,
            upper=rows[:m] * problem.row_upper,
            kink=-rows[m:end] * problem.d,
            hinge_terms=problem.terms.scaled(rows[m:end], cost),
            D=cost * columns * problem.D,
            lb=problem.lb / columns,
            ub=problem.ub / columns,
            loss=problem.loss and problem.loss.scaled(rows[end:], cost),
            structure=structure,
        )
        if self._latest and _have_same_coupling(form, self._latest[0]):
            form.workspace.analysis = self._latest[0].workspace.analysis
        self._latest = form, size, cost
        return form, Scaling(rows, columns, cost, m, problem.hinges)

    def _size_and_cost(self, problem: Problem, Q: Sparse) -> tuple[float, float]:
        if not self.enabled:
            return 1.0, 1.0
        size = self._size or _primal_size(problem, Q, self.rows, self.columns)
        cost = 1 / _gradient_size(problem, self.R, Q, self.rows / size, self.columns * size)
        if self._latest and self._latest[0].Q_off:
            _, old_size, old_cost = self._latest
            if max(size / old_size, old_size / size, cost / old_cost, old_cost / cost) <= DRIFT:
                return old_size, old_cost
        return size, cost


def _have_same_coupling(first: StandardForm, second: StandardForm) -> bool:
    return are_equal(first.Q_off, second.Q_off) if first.Q_off and second.Q_off else first.Q_off is second.Q_off


def _shared(norms: Vector, problem: Problem) -> Vector:
    """The norms of the rows of R, where each row of a group has the largest, so that its set stays round."""
    if groups := problem.terms.groups:
        own = norms[problem.m :]
        own[groups.rows] = groups.spread(groups.reduced(np.maximum, own))
    return norms


def _ruiz(R: Matrix, problem: Problem) -> tuple[Vector, Vector]:
    """Brings the largest entry of each row and column of [Q R'; R 0] near 1."""
    Q = view(problem.Q).sparse()
    rows, columns = map(np.ones, R.shape)
    for _ in range(RUIZ_PASSES):
        across, down = R.inf_norms(rows, columns)
        if Q.nnz:
            down = np.maximum(down, Q.inf_norms(columns, columns)[0])
        if ruiz_step(rows, _shared(across, problem)) & ruiz_step(columns, down):
            break
    return rows, columns


def _balance_samples(R: Matrix, problem: Problem) -> tuple[Vector, Vector]:
    """Where most rows are samples, columns are scaled by those alone, whatever their units."""
    rows, columns = map(np.ones, R.shape)
    constraints = problem.m
    rows[:constraints] = 0
    norms = R.inf_norms(rows, columns)[1]
    if constraints and (norms <= DUST * norms.max(initial=0)).any():  # dust, if its own constraints dwarf it too
        norms[norms <= DUST * np.minimum(norms.max(), R.inf_norms(1 - rows, columns)[1])] = 0
    columns = 1 / np.where(norms > 0, norms, typical(norms) or 1.0)
    norms = _shared(R.inf_norms(np.ones(len(rows)), columns)[0], problem)
    return 1 / np.where(norms > 0, norms, 1.0), columns


def _primal_size(problem: Problem, Q: Sparse, rows: Vector, columns: Vector) -> float:
    """The likely magnitude of x after balancing, from the first kind of data that says anything about it."""
    curvature = Q.diagonal() * columns
    limits = np.minimum(abs(problem.row_lower), abs(problem.row_upper))
    offsets = rows * np.concatenate([limits, abs(problem.d), problem.loss.reach if problem.loss else []])
    bounds = abs(np.concatenate([problem.lb, problem.ub])) / np.tile(columns, 2)
    return (
        _typical_size(offsets, beside=bounds)
        or _typical_size(bounds)
        or _typical_size(rows[: problem.m] * (problem.row_upper - problem.row_lower))
        or typical(abs(problem.c[curvature > 0]) / curvature[curvature > 0])
        or 1.0
    )


def _typical_size(magnitudes: Vector, beside: Vector | None = None) -> float:
    """Of those that are not dust, such as the 1e-32 that a solver leaves where it means 0."""
    every = magnitudes if beside is None else np.append(magnitudes, beside)
    reference = min(every.max(initial=0, where=every < np.inf), 1.0)
    return typical(magnitudes * (magnitudes > max(DUST * reference, DUST**2)))


def _gradient_size(problem: Problem, R: Matrix, Q: Sparse, rows: Vector, columns: Vector) -> float:
    """The typical magnitude of the objective's gradient in the scaled variables. R is scaled already."""
    sizes = (abs(problem.c) + problem.D + Q.dot_terms(columns)[1]) * columns
    if R.shape[0] > problem.m:
        end = problem.m + problem.hinges
        slopes = [np.zeros(problem.m), problem.terms.scaled(rows[problem.m : end], 1.0).width]
        if problem.loss:
            slopes.append(problem.loss.derivatives(problem.loss.centre)[1] / rows[end:] ** 2)
        sizes += R.tdot_terms(np.concatenate(slopes))[1]
    return _typical_size(sizes) or 1.0
