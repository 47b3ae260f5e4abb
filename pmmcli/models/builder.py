"""Assembles a Problem from named variables, terms and rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core._groups import Kind
from pmmcli.core.arrays import Vector, as_matrix
from pmmcli.core.origin import ModelHooks, Names, Origin
from pmmcli.core.problem import Problem
from pmmcli.core.structure import Structure
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import Mirrored, stack
from pmmcli.models.affine import Affine, Variables
from pmmcli.presolve.hinge_limit import HingeLimit

Values = Vector | float
CANCELLED = 1e-14  # of the constant that was taken from a limit: less than this is rounding, and could be a conflict


class Hinges(NamedTuple):
    t: Affine
    terms: HingeTerms
    tilt: float = 0.0  # the slope that is added to every term


class Builder:
    def __init__(self) -> None:
        self.n = 0
        self._variable_names: list[Sequence[str]] = []
        self._bounds: list[np.ndarray] = []
        self._costs: list[Affine] = []
        self._quadratics: list[tuple[Variables, Any]] = []
        self._l1: list[tuple[Variables, Values]] = []
        self._hinges: list[Hinges] = []
        self._groups: list[Hinges] = []
        self._cone_names: list[str] = []
        self._loss: tuple[str, Affine, Values] | None = None
        self._rows: list[Affine] = []
        self._row_names: list[Sequence[str]] = []
        self._limits: list[np.ndarray] = []
        self._structure = Structure(is_built=True)

    def variables(
        self, names: Sequence[str], lower: Values = -np.inf, upper: Values = np.inf, size: int | None = None
    ) -> Variables:
        """With `size`, names that follow a rule are not made."""
        added = Variables(self.n, len(names) if size is None else size)
        self.n += added.size
        self._variable_names.append(names)
        self._bounds.append(_pair(lower, upper, added.size))
        return added

    def cost(self, t: Affine) -> None:
        """Adds the sum of t."""
        self._costs.append(t)

    def quadratic(self, x: Variables, Q: Any) -> None:
        """Adds x'Qx / 2."""
        self._quadratics.append((x, Q))

    def ridge(self, x: Variables, weights: Values) -> None:
        """Adds sum weights x^2 / 2."""
        self.quadratic(x, sp.diags_array(np.broadcast_to(weights, x.size), shape=(x.size, x.size)))

    def l1(self, x: Variables, weights: Values) -> None:
        """Adds sum weights |x|."""
        self._l1.append((x, weights))

    def hinge(self, t: Affine, tilt: float = 0.0) -> None:
        """Adds the sum of (t)_+ + tilt t."""
        self._hinges.append(Hinges(t, HingeTerms.of(len(t)), tilt))

    def abs(self, t: Affine) -> None:
        """Adds the sum of |t| = (2t)_+ - t, which keeps every multiplier v in [0, 1]."""
        self.hinge(2 * t, tilt=-0.5)

    def norms(self, t: Affine, sizes: Vector) -> None:
        """Adds the Euclidean norm of each block of t."""
        self._groups.append(Hinges(t, HingeTerms.grouped(Kind.NORM, sizes)))

    def variation(self, differences: Affine, sizes: Vector | None = None) -> None:
        """Adds the absolute differences between neighbours or, with `sizes`, the norms of their blocks."""
        if not len(differences):
            return
        if sizes is None:
            self.abs(differences)
        else:
            self.norms(differences, sizes)
        self._structure = replace(self._structure, differences=True)

    def soft(self, t: Affine, lo: float, hi: float, softness: float, weights: Vector) -> None:
        """Adds the weighted sum of the terms  max over lo <= v <= hi of  v t - softness v^2 / 2."""
        self._hinges.append(
            Hinges(weights * t, HingeTerms.of(len(t), lo, hi, softness * np.where(weights, weights, 1)))
        )

    def loss(self, name: str, t: Affine, weights: Values = 1.0) -> None:
        """Adds a smooth loss of t. A problem has one at most."""
        assert self._loss is None
        self._loss = name, t, weights

    def sum_largest(self, t: Affine, k: int) -> Any:
        """Adds the sum of the k largest |t|, and returns the matrix of t. No variable may be declared after it.

        That sum is the least  k level + sum (t - level)_+ + (-t - level)_+  over level >= 0.
        """
        X = view(as_matrix("the design", t.matrix(self.n)))
        level = self.variables(["level"], lower=0.0)
        self.cost(k * level.each())
        mirrored = Variables(0, self.n).times(Mirrored(X)) + np.concatenate([t.constant, -t.constant])
        self._hinges.insert(0, Hinges(mirrored, HingeTerms.of(len(mirrored))))
        return X

    def constrain(self, names: Sequence[str], t: Affine, lower: Values = -np.inf, upper: Values = np.inf) -> None:
        """lower <= t <= upper."""
        self._rows.append(t)
        self._row_names.append(names)
        limits = _pair(lower, upper, len(t)) - t.constant
        self._limits.append(np.where(abs(limits) <= CANCELLED * abs(t.constant), 0.0, limits))

    def cap_norm(self, name: str, t: Affine, limit: float) -> None:
        """||t|| <= limit, in units of the limit. A tall t is replaced by its triangular factor."""
        n = self.n
        M = np.column_stack([view(t.matrix(n)).dense(), t.constant]) / (abs(limit) or 1.0)
        M = np.vstack([np.append(np.zeros(n), np.sign(limit)), np.linalg.qr(M, "r") if len(M) > n else M])
        cone = Variables(0, n).times(M[:, :n].copy()) + M[:, n]
        self._groups.append(Hinges(cone, HingeTerms.grouped(Kind.CONE, np.array([len(M)]))))
        self._cone_names.append(name)

    def cap_hinges(self, name: str, t: Affine, limit: float) -> None:
        """The hinges leave the objective for the row  t + their sum <= limit. Beside a cone, each is a variable."""
        if self._groups:
            for part in self._hinges:
                excess = self.variables(names := [f"excess{i + 1}" for i in range(len(part.t))], lower=0.0)
                self.constrain(names, excess.each() - part.t, lower=0.0)
                t += excess.sum()
            self._hinges.clear()
            return self.constrain([name], t, upper=limit)
        self._structure = replace(self._structure, extension=HingeLimit(sum(map(len, self._rows))))
        self.constrain([name], t, upper=limit)

    def terms_so_far(self) -> tuple[int, list[Affine]]:
        """The number of hinges, and the linear terms."""
        tilts = [part.tilt * part.t for part in self._hinges if part.tilt]
        return sum(len(part.t) for part in self._hinges), [*self._costs, *tilts]

    def problem(self, hooks: ModelHooks, maximize: bool = False) -> Problem:
        """With `maximize`, the objective is reported with its sign changed."""
        n = self.n
        parts = self._hinges + self._groups
        hinges = [part.t.shared_matrix(n) for part in parts]
        linear = [(1.0, t.matrix(n), t) for t in self._costs]
        linear += [(part.tilt, M, part.t) for part, M in zip(parts, hinges) if part.tilt]
        lb, ub = np.hstack(self._bounds)
        problem = Problem(
            c=sum((slope * _column_sums(M) for slope, M, _ in linear), np.zeros(n)),
            c0=sum(slope * t.constant.sum() for slope, _, t in linear),
            Q=self._Q(),
            C=_stacked(hinges),
            d=np.concatenate([part.t.constant for part in parts]) if hinges else None,
            D=self._D(),
            lb=lb,
            ub=ub,
            **self._constraints(),
            **self._smooth_term(),
        )
        problem.maximize = maximize
        problem.terms = HingeTerms.joined([part.terms for part in parts])
        problem.structure = replace(self._structure, is_bounded_below=not maximize)
        problem.hooks = hooks
        problem.origin = Origin(
            variables=joined(self._variable_names), rows=joined(self._row_names), cones=self._cone_names or None
        )
        return problem

    def _Q(self) -> sp.csr_array:
        Q = sp.csr_array((self.n, self.n))
        for x, block in self._quadratics:
            block = sp.csr_array(block)
            indptr = np.pad(block.indptr, (x.first, self.n - x.span.stop), mode="edge")
            Q = Q + sp.csr_array((block.data, block.indices + x.first, indptr), shape=Q.shape)
        return Q

    def _D(self) -> Vector:
        D = np.zeros(self.n)
        for x, weights in self._l1:
            D[x.span] += weights
        return D

    def _constraints(self) -> dict[str, Any]:
        if not self._rows:
            return {}
        lower, upper = np.hstack(self._limits)
        return {"A": _stacked([t.matrix(self.n) for t in self._rows]), "row_lower": lower, "row_upper": upper}

    def _smooth_term(self) -> dict[str, Any]:
        if self._loss is None:
            return {}
        name, t, weights = self._loss
        return {"loss": name, "F": t.shared_matrix(self.n), "F0": t.constant, "w": weights}


def _column_sums(M: Any) -> Vector:
    return M.tdot(np.ones(M.shape[0])) if hasattr(M, "tdot") else np.ravel(M.sum(axis=0))


def _pair(lower: Values, upper: Values, size: int) -> np.ndarray:
    return np.array([np.broadcast_to(lower, size), np.broadcast_to(upper, size)], float)


def _stacked(blocks: list[Any]) -> Any:
    if len(blocks) < 2:
        return blocks[0] if blocks else None
    return stack([view(as_matrix("a row", block)) for block in blocks]).to_scipy()


def joined(blocks: list[Sequence[str]]) -> Sequence[str] | None:
    if any(isinstance(names, Names) for names in blocks):
        return Names(_chained, blocks)
    return _chained(blocks) or None


def _chained(blocks: list[Sequence[str]]) -> list[str]:
    return list(chain.from_iterable(blocks))
