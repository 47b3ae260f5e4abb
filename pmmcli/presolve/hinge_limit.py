"""An extension of (P), in which the hinges count towards one row and not towards the objective."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, as_matrix
from pmmcli.core.problem import Problem
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import row_units, view

CANCELLED = 1e-13  # a sum below this share of its terms is rounding
NEARLY_CANCELLED = 1e-6  # and one below this is the error of a solve


@dataclass(frozen=True)
class HingeLimit:
    row: int

    def place_hinges(self, total: float, y: Vector, Ax: Vector, row_terms: Vector) -> tuple[float, float]:
        """The hinges add to the value of the row, and its multiplier weighs C'v."""
        Ax[self.row] += total
        row_terms[self.row] += total
        return abs(y[self.row]), 0.0

    def refuted_by(self, problem: Problem, certificate: dict[str, Any]) -> Problem:
        slopes = certificate.get("slopes", ())
        return self.cutting_plane(problem, slopes) if np.shape(slopes) == (problem.hinges,) else problem

    def entries(self, problem: Problem) -> Vector:
        """The linear part of the row."""
        return view(problem.A).take_rows(np.array([self.row])).dense()[0].copy()

    def with_row(self, problem: Problem, entries: Vector, upper: float) -> Problem:
        """With  entries'x <= upper  in place of the row, and the hinges back in the objective."""
        A = sp.csr_array(problem.A)
        row_upper = problem.row_upper.copy()
        row_upper[self.row] = upper
        A = as_matrix("A", sp.vstack([A[: self.row], sp.csr_array(entries[None]), A[self.row + 1 :]]))
        return without_extension(problem)._with(A=A, row_upper=row_upper)

    def cutting_plane(self, problem: Problem, slopes: Vector) -> Problem:
        """Lines of these slopes stand for the hinges, which only weakens the row."""
        slopes = problem.terms.project(slopes)
        own = self.entries(problem)
        added, terms = view(problem.C).tdot_terms(slopes)
        entries = own + added
        entries[abs(entries) <= CANCELLED * np.maximum(abs(own), terms)] = 0
        return without_hinges(self.with_row(problem, entries, problem.row_upper[self.row] - slopes @ problem.d))

    def balanced(self, problem: Problem, slopes: Vector) -> Vector:
        """The least change of the slopes inside their boxes, after which a free level has no entry in their cut."""
        own = self.entries(problem)
        C = view(problem.C)
        left = own + C.tdot(slopes)
        levels = np.flatnonzero(np.isinf(problem.ub - problem.lb) & (abs(left) < NEARLY_CANCELLED * abs(own)))
        columns = C.take_columns(levels).dense()
        moves = (slopes * (1 - slopes))[:, None] * columns
        return slopes - moves @ np.linalg.lstsq(columns.T @ moves, left[levels])[0] if len(levels) else slopes

    def lifted(self, problem: Problem) -> Problem:
        """The problem in x and s, with the further rows u s - Cx >= d, and u s >= 0 in place of the hinges.

        The unit u of a row is its largest entry. Beside an entry of 1, equilibration would leave a small row small.
        """
        count = problem.hinges
        units = row_units(view(problem.C))
        sums = sp.csr_array((units, (np.full(count, self.row), np.arange(count))), shape=(problem.m, count))
        A, C = (view(M).sparse().to_scipy() for M in (problem.A, problem.C))
        return Problem(
            c=np.append(problem.c, np.zeros(count)),
            c0=problem.c0,
            Q=sp.block_diag([view(problem.Q).sparse().to_scipy(), sp.csr_array((count, count))]),
            A=sp.block_array([[A, sums], [-C, sp.diags_array(units)]]),
            row_lower=np.append(problem.row_lower, problem.d),
            row_upper=np.append(problem.row_upper, np.full(count, np.inf)),
            D=np.append(problem.D, np.zeros(count)),
            lb=np.append(problem.lb, np.zeros(count)),
            ub=np.append(problem.ub, np.full(count, np.inf)),
        )


def without_extension(problem: Problem) -> Problem:
    return problem._with(structure=replace(problem.structure, extension=None, is_bounded_below=False))


def without_hinges(problem: Problem) -> Problem:
    return problem._with(C=sp.csr_array((0, problem.n)), d=np.zeros(0), terms=HingeTerms.of(0))
