"""Newton's method on the variables that are free, for a smooth objective with l1 weights, bounds and a few rows.

It works on the problem's own data, and keeps its Hessian and its factor from one solve to the next. So a re-solve
starts with the last active set, and tall data is turned into a Gram matrix once. Of wide data it holds the columns that
are in the fit or near it. The Hessian of a loss that is not quadratic comes from a sample of the rows, and is kept for
as long as it serves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Dense, Matrix, view
from pmmcli.solver.shortcuts._faces import Face
from pmmcli.solver.termination import Residuals, TerminationCheck

MOST_ROWS = 30
MOST_COLUMNS = 1500  # that are held
COLD_COLUMNS = 500  # of a QP without a start, in which each variable has a curvature
ALL_COLUMNS = 600  # up to which tall data is held whole
TALL = 2  # samples a column
LARGE = 10**6  # entries, from which it also beats the methods without a warm start
MOST_ROUNDS = 60
STEPS_A_COLUMN = 5  # of the active-set method, in one round
LEAST_BATCH = 60  # columns that are admitted at a time
NEARLY = 0.92  # of its l1 weight: a column with such a gradient is admitted
SAMPLES_A_COLUMN = 100  # for a Hessian,
LEAST_SAMPLES = 20000  # and in all
SLOW = 0.3  # a round that leaves more of the error earns a new Hessian
WARM_UP = 5  # rounds on the sample alone
SHORTEST = 1e-3  # step
RISE = 1e-13  # of the objective, which is rounding

Judge = Callable[[Vector, Vector], Residuals]


def suits(problem: Problem, is_warm: bool) -> bool:
    if problem.hinges or problem.m > MOST_ROWS or not problem.n:
        return False
    if problem.loss is None:
        if is_warm:
            return problem.Q.nnz > 0 and problem.n <= MOST_COLUMNS
        return problem.n <= COLD_COLUMNS and bool(view(problem.Q).sparse().split_diagonal()[0].all())
    F = view(problem.F)
    is_sparse_fit = np.count_nonzero(problem.D == 0) < ALL_COLUMNS
    is_large = F.nnz >= LARGE and (not F.is_sparse or _holds_all(problem))
    return bool(problem.loss.is_finite and not F.matrix_free and is_sparse_fit and (is_warm or is_large))


def _holds_all(problem: Problem) -> bool:
    return problem.loss is None or (problem.n <= ALL_COLUMNS and len(problem.loss) >= TALL * problem.n)


class Faces:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.Q, self.A, self.F = map(view, (problem.Q, problem.A, problem.F))
        self.is_quadratic = problem.loss is None or problem.loss.is_quadratic
        self.holds_all = _holds_all(problem)
        self.columns = np.arange(problem.n if self.holds_all else 0)
        self.has_given_up = False
        self._H = np.zeros((0, 0))
        self._face: Face | None = None
        self._known: tuple[Vector, Vector] | None = None  # the latest x, and the gradient there without c
        self._samples = max(LEAST_SAMPLES, SAMPLES_A_COLUMN * problem.n)

    def serves(self, problem: Problem) -> bool:
        return all(getattr(problem, name) is getattr(self.problem, name) for name in ("Q", "A", "F", "loss"))

    def points(self, problem: Problem, x: Vector, y: Vector, judge: Judge, monitor: Monitor) -> Iterator[Residuals]:
        self.problem = problem
        if not (self.is_quadratic or self._known or x.any()) and self.holds_all:
            x = self._from_sample(x, y, monitor)
        if self._known is None and x.any() and self.is_quadratic:  # a start that may be the answer
            residuals = judge(x, y)
            self._remember(residuals)
            yield residuals
        g = self._gradient(x)
        objective = np.inf
        error = np.inf
        for _ in range(MOST_ROUNDS):
            monitor.count("ssn")
            if not (self.holds_all or self._admit(x, y, g)):
                return
            if (target := self._minimiser(x, y, g, monitor)) is None:
                return
            residuals = judge(target, y)
            length = 1.0
            while not self.is_quadratic and not residuals.objective <= objective + RISE * abs(objective):
                if (length := length / 2) < SHORTEST:
                    return
                residuals = judge(x + length * (target - x), y)
            before = x, g
            x = residuals.point.x
            g = self._remember(residuals)
            objective = residuals.objective
            yield residuals
            if not self.is_quadratic:
                self._learn(*before, x, g, is_slow=length < 1 or residuals.absolute_gap > SLOW * error)
            elif self.holds_all and residuals.absolute_gap > SLOW * error:
                return
            error = residuals.absolute_gap

    def _remember(self, residuals: Residuals) -> Vector:
        """The gradient of the smooth objective."""
        x, y, _, z = residuals.point
        g = residuals.g - z + self.A.tdot(y)
        self._known = x.copy(), g - self.problem.c
        return g

    def _gradient(self, x: Vector) -> Vector:
        problem = self.problem
        if self._known and np.array_equal(x, self._known[0]):
            return self._known[1] + problem.c
        g = problem.c + self.Q.dot(x)
        return g + self.F.tdot(problem.loss.derivatives(self._fit(x))[0]) if problem.loss else g

    def _fit(self, x: Vector) -> Vector:
        return self.F.dot(x) if x.any() else np.zeros(self.F.shape[0])

    def _minimiser(self, x: Vector, y: Vector, g: Vector, monitor: Monitor) -> Vector | None:
        """Of the quadratic model on the columns that are held. y moves in place."""
        problem = self.problem
        columns = self.columns
        if self._face is None:
            if len(self._H) != len(columns):
                self._H = self._hessian(x)
            self._face = Face(self._H, self.A.take_columns(columns).dense())
            monitor.count("factorizations")
        part = x[columns]
        vectors = (vector[columns] for vector in (problem.D, problem.lb, problem.ub))
        limits = map(np.ascontiguousarray, (problem.row_lower, problem.row_upper))
        if not self._face.minimise(part, g[columns], y, *vectors, *limits, STEPS_A_COLUMN * len(columns) + MOST_ROUNDS):
            return None
        target = x.copy()
        target[columns] = part
        return target if np.isfinite(part).all() else None

    def _hessian(self, x: Vector) -> np.ndarray:
        H = self.Q.take(self.columns, self.columns).dense()
        if not (loss := self.problem.loss):
            return H
        F = self.F.take_columns(self.columns)
        if not self.is_quadratic and (sampled := self._sampled()) is not None:
            assert sampled.loss
            F = view(sampled.F).take_columns(self.columns)
            loss = sampled.loss
        s = np.zeros(len(loss)) if self.is_quadratic else F.dot(x[self.columns])
        lower = np.tril(F.column_gram(loss.derivatives(s)[1]))
        return H + lower + np.tril(lower, -1).T

    def _sampled(self) -> Problem | None:
        """The problem on a random part of the rows, unless that is most of them."""
        loss = self.problem.loss
        assert loss
        if 2 * self._samples > len(loss):
            return None
        rows = np.sort(np.random.default_rng(0).choice(len(loss), self._samples, replace=False))
        part = replace(loss, w=loss.w[rows] * len(loss) / len(rows), offset=loss.offset[rows])
        return self.problem._with(F=self.F.take_rows(rows), loss=part)

    def _from_sample(self, x: Vector, y: Vector, monitor: Monitor) -> Vector:
        if (sampled := self._sampled()) is None:
            return x
        check = TerminationCheck(sampled)
        rough = Faces(sampled)
        points = rough.points(sampled, x, y, lambda x, y: check.residuals(x, y, np.zeros(0)), monitor)
        for residuals in islice(points, WARM_UP):
            x = residuals.point.x
        return x

    def _learn(self, x: Vector, g: Vector, new_x: Vector, new_g: Vector, is_slow: bool) -> None:
        """A new Hessian from more rows, or a BFGS update while that is cheap."""
        if is_slow:
            self._samples *= 2
            self._H = np.zeros((0, 0))
            self._face = None
        elif self.holds_all:
            step = new_x - x
            change = new_g - g
            predicted = self._H @ step
            if min(step @ change, step @ predicted) > 0:
                self._H += np.outer(change, change / (step @ change))
                self._H -= np.outer(predicted, predicted / (step @ predicted))
                self._face = None

    def _admit(self, x: Vector, y: Vector, g: Vector) -> bool:
        """The columns that would move, and those that nearly would. Idle ones go once there are many."""
        problem = self.problem
        force = g - self.A.tdot(y) if problem.m else g
        push = np.maximum(-force * (problem.ub > 0), force * (problem.lb < 0))
        scores = np.where((x != 0) | (problem.D == 0), np.inf, push / problem.D)
        own = scores[self.columns]
        scores[self.columns] = 0
        if scores.max() <= 1 and len(self.columns):
            return True
        support = int(np.count_nonzero(x))
        new = np.flatnonzero(scores > NEARLY)
        if len(new) > (room := max(LEAST_BATCH, support // 2) + np.count_nonzero(scores[new] == np.inf)):
            new = np.sort(new[np.argpartition(-scores[new], room)[:room]])
        kept = np.arange(len(own))
        if len(own) > support + max(2 * LEAST_BATCH, support // 2):
            kept = np.sort(np.argsort(-own)[: np.count_nonzero(own == np.inf) + LEAST_BATCH])
        if not 0 < len(kept) + len(new) <= MOST_COLUMNS:
            self.has_given_up = len(kept) + len(new) > 0
            return False
        old = self.columns[kept]
        self.columns = np.sort(np.append(old, new))
        self._face = None
        self._H = self._extended(self._H[np.ix_(kept, kept)], old, new) if self.is_quadratic else np.zeros((0, 0))
        return True

    def _extended(self, H: np.ndarray, old: Vector, new: Vector) -> np.ndarray:
        """The Hessian on all the columns, from that on the old ones."""
        assert self.problem.loss
        columns = self.columns
        places = np.searchsorted(columns, new)
        F: Matrix = self.F.take_columns(columns)
        weights = self.problem.loss.derivatives(np.zeros(F.shape[0]))[1]
        added = F.take_columns(places).scaled(weights, np.ones(len(new))).to_scipy()
        border = added.T @ F.to_scipy()
        border = border if isinstance(F, Dense) else border.toarray()
        border += self.Q.take(new, columns).dense()
        whole = np.empty((len(columns),) * 2)
        whole[np.ix_(*[np.searchsorted(columns, old)] * 2)] = H
        whole[places] = border
        whole[:, places] = border.T
        return whole
