"""Newton's method on the variables that are free, for a smooth objective with l1 weights, bounds and a few rows.

It works on the problem's own data, and keeps its Hessian and its factor from one solve to the next. So a re-solve
starts with the last active set, and tall data is turned into a Gram matrix once. Of wide data it holds the columns that
are in the fit or near it. The Hessian of a loss that is not quadratic comes from a sample of the rows, and is kept for
as long as it serves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import blas

from pmmcli.core.arrays import Vector, count
from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Problem
from pmmcli.kkt import costs
from pmmcli.linalg.gram import rough_gram
from pmmcli.linalg.matrix import Matrix, view
from pmmcli.methods.algorithm import Progress, Step
from pmmcli.methods.newton._dense_qp import DenseQP
from pmmcli.methods.profile import Block
from pmmcli.optimality._residuals import proximal_gap
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import ROUNDING, OptimalityTest, Residuals, worst
from pmmcli.presolve import screening

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

MOST_COLUMNS = 4000  # in the working set, whose Hessian and factor are dense
ALL_COLUMNS = 600  # tall data with no more screenable columns than this is held whole
TALL = 2  # data is tall from so many samples a column
MOST_ROUNDS = 60
MULTIPLICATION = 10.0  # the flops that one of the kernel's multiplications takes as long as
BATCH = 2e8  # multiplications between two looks at the signals and the budget
LEAST_BATCH = 60  # columns that are admitted at a time
NEARLY = 0.08  # a column whose gradient is within this share of its l1 weight is admitted
GROWTH = 0.2  # and at least this share of the support, since each admission costs a new factor
SAMPLES_A_COLUMN = 30  # a sampled Hessian has so many rows for each column, or more if it costs no more than a product
ROUGH_FROM = 8  # a first Hessian that costs more than so many products is made in single precision
SLOW = 0.3  # a round that leaves more than this share of the gap earns a new Hessian
INNER_STEPS = 12  # on the held columns, between two passes over all of them
TOL_SHARE = 0.1  # of tol, at which those steps end
WARM_UP = 5  # rounds on the sample alone
SHORTEST = 1e-6  # the line search gives up below this length
RISE = 1e-13  # a rise of the objective by this share is rounding
EXACT = 1e-11  # a point with smaller residuals counts as polished
SMALL = 10**5  # up to so many entries of F, a few more rounds for an exact answer are not felt

Evaluation = Callable[[Vector, Vector], Residuals]


def holds_all(problem: Problem) -> bool:
    """Whether the working set is every variable from the start."""
    if problem.loss is None:
        return True
    screenable = count(screening.screenable(problem.D, problem.lb, problem.ub))
    return not problem.D.any() or (screenable <= ALL_COLUMNS and len(problem.loss) >= TALL * problem.n)


def hessian_samples(problem: Problem) -> int:
    F = Block.of(view(problem.F))
    affordable = F.product / max(F.gram(problem.n), 1) * F.rows
    return int(max(SAMPLES_A_COLUMN * problem.n, affordable))


class WorkingSet:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.Q, self.A, self.F = map(view, (problem.Q, problem.A, problem.F))
        self.is_quadratic = problem.loss is None or problem.loss.is_quadratic
        self.holds_all = holds_all(problem)
        self.columns = np.arange(problem.n if self.holds_all else 0)
        self._H = np.zeros((0, 0))
        self._held: tuple[Vector, Matrix] | None = None  # some columns, and F on them
        self._qp: DenseQP | None = None
        self._known: tuple[Vector, Vector, float] | None = None  # the latest x, and x'Qx/2 + f: gradient and value
        self._samples = hessian_samples(problem)
        self._hessians = 0
        self._credit = 0.0  # the flops of the last Hessian, less those of the rounds since
        self._product = sum(Block.of(M).product for M in (self.Q, self.A, self.F))

    def is_valid_for(self, problem: Problem) -> bool:
        return all(getattr(problem, name) is getattr(self.problem, name) for name in ("Q", "A", "F", "loss"))

    def points(self, run: Run) -> Iterator[Step]:
        self.problem = problem = run.problem
        monitor = run.monitor
        x, y, v = run.test.admissible(run.start)

        def evaluate(x: Vector, y: Vector) -> Residuals:
            monitor.tick(2 * self._product)
            return run.test.on_active_set(x, run.test.limits.admitted(y), v)

        seeks_exactness = monitor.settings.polish and self.F.shape[0] * problem.n <= SMALL

        def candidate(residuals: Residuals, is_solved: bool) -> Candidate:
            is_exact = is_solved or worst(residuals.relative()) <= EXACT
            is_balanced = _is_balanced(residuals, monitor.settings.tol)
            return Candidate(residuals, is_exact, is_balanced, may_improve=seeks_exactness and not is_exact)

        if self._known is None and x.any() and self.is_quadratic:  # a start that may be the answer
            residuals = evaluate(x, y)
            self._remember(residuals)
            yield candidate(residuals, is_solved=False)
        else:
            is_first = self._known is None
            yield self._progress(x, y)
            if is_first and self.holds_all and not (self.is_quadratic or x.any()):
                x = self._from_sample(x, y, monitor)
        for residuals in self._rounds(x, y, evaluate, monitor):
            yield candidate(residuals, is_solved=self.is_quadratic)
            if not self.holds_all:
                monitor.stretch(run.profile.excess_support(residuals.point.x))

    def _rounds(self, x: Vector, y: Vector, evaluate: Evaluation, monitor: Monitor) -> Iterator[Residuals]:
        gradient, value = self._smooth(x)
        g = gradient + self.problem.c
        is_feasible = not self.problem.m  # otherwise the first step may have to go uphill
        objective = value + self._linear(x) if is_feasible else np.inf
        error = np.inf
        for _ in range(MOST_ROUNDS):
            monitor.count("ssn")
            if not (self.holds_all or self._admit(x, y, g)):
                return
            target = self._minimiser(x, y, g, monitor)
            if target is not None and is_feasible and not (self.is_quadratic or self.holds_all):
                target = self._refined(target, y, objective, monitor)
            if target is None:
                return
            residuals = evaluate(target, y)
            length = 1.0
            if not self.is_quadratic and not residuals.objective <= objective + RISE * abs(objective):
                if not (length := self._step_length(x, target - x)):
                    return
                residuals = evaluate(x + length * (target - x), y)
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

    def _refined(self, x: Vector, y: Vector, objective: float, monitor: Monitor) -> Vector:
        """Further steps that look at the held columns only, while they descend, and until those are settled."""
        problem = self.problem
        assert problem.loss
        columns = self.columns
        F = self._held_columns()
        best = x
        error = np.inf
        for _ in range(INNER_STEPS):
            monitor.tick(2 * Block.of(F).product)
            fit = F.dot(x[columns])
            Qx = self.Q.dot(x)
            if not (value := problem.loss.value(fit) + x @ Qx / 2 + self._linear(x)) <= objective:
                break
            best = x
            objective = value
            g = Qx + problem.c
            g[columns] += F.tdot(problem.loss.derivatives(fit)[0])
            gap = self._gap(x, g, columns) / (1 + abs(objective))
            if gap <= TOL_SHARE * monitor.settings.tol:
                break
            if gap > SLOW * error:
                self._learn(x, g, x, g, is_slow=True)
            error = gap
            monitor.count("ssn")
            if (target := self._minimiser(x, y, g, monitor)) is None:
                break
            x = target
        return best

    def _held_columns(self) -> Matrix:
        if self._held is None or self._held[0] is not self.columns:
            self._held = self.columns, self.F.take_columns(self.columns)
        return self._held[1]

    def _gap(self, x: Vector, g: Vector, columns: Vector | slice = slice(None)) -> float:
        """An estimate, from a proximal gradient step."""
        return proximal_gap(*(vector[columns] for vector in (x, g, self.problem.D, self.problem.lb, self.problem.ub)))

    def _step_length(self, x: Vector, dx: Vector) -> float:
        """The best of the lengths 1/2, 1/4 and so on, or 0 if none lowers the objective."""
        loss = self.problem.loss
        assert loss
        fit = self.F.dot(x)
        change = self.F.dot(dx)

        def objective(length: float) -> float:
            moved = x + length * dx
            return loss.value(fit + length * change) + moved @ self.Q.dot(moved) / 2 + self._linear(moved)

        first = objective(0.0)
        length = 0.5
        value = objective(length)
        while length > SHORTEST and ((shorter := objective(length / 2)) < value or not value < first):
            length /= 2
            value = shorter
        return length if value < first else 0.0

    def _remember(self, residuals: Residuals) -> Vector:
        """The gradient of the smooth objective."""
        x, y, _, z = residuals.point
        g = residuals.g - z + self.A.tdot(y)
        self._known = x.copy(), g - self.problem.c, residuals.objective - self._linear(x)
        return g

    def _linear(self, x: Vector) -> float:
        """The part of the objective that may change from one solve to the next."""
        return self.problem.c0 + self.problem.c.dot(x) + self.problem.D.dot(abs(x))

    def _smooth(self, x: Vector) -> tuple[Vector, float]:
        """The gradient and the value of the rest."""
        if not (self._known and x.tobytes() == self._known[0].tobytes()):
            gradient = self.Q.dot(x)
            value = x @ gradient / 2
            if loss := self.problem.loss:
                fit = self.F.dot(x)
                gradient = gradient + self.F.tdot(loss.derivatives(fit)[0])
                value += loss.value(fit)
            self._known = x.copy(), gradient, value
        return self._known[1:]

    def _progress(self, x: Vector, y: Vector) -> Progress:
        """The first row of the log, which needs no pass over the data if x is the last answer."""
        problem = self.problem
        gradient, value = self._smooth(x)
        objective = value + self._linear(x)
        g = gradient + problem.c - self.A.tdot(y)
        return Progress(objective, {"gap": self._gap(x, g) / (1 + abs(objective))})

    def _minimiser(self, x: Vector, y: Vector, g: Vector, monitor: Monitor) -> Vector | None:
        """Of the quadratic model on the columns that are held. y moves in place."""
        problem = self.problem
        columns = self.columns
        if self._qp is None:
            if len(self._H) != len(columns):
                self._H = self._hessian(x, monitor)
            self._qp = DenseQP(self._H, self.A.take_columns(columns).dense())
            monitor.count("factorizations")
            factor = costs.cholesky(count(x[columns]), 0).flops
            monitor.spend(factor)
            self._credit -= factor
        part = x[columns]
        vectors = (vector[columns] for vector in (problem.D, problem.lb, problem.ub))
        limits = map(np.ascontiguousarray, (problem.row_lower, problem.row_upper))
        self._qp.load(part, g[columns], y, *vectors, *limits)
        spent = 0.0
        while (is_solved := self._qp.minimise(spent + BATCH)) is None:
            monitor.tick(MULTIPLICATION * (self._qp.work - spent))
            spent = self._qp.work
        monitor.spend(MULTIPLICATION * (self._qp.work - spent))
        if not is_solved:
            return None
        target = x.copy()
        target[columns] = part
        return target if np.isfinite(part).all() else None

    def _hessian(self, x: Vector, monitor: Monitor) -> np.ndarray:
        H = self.Q.take(self.columns, self.columns).dense()
        if not (loss := self.problem.loss):
            return H
        F = self._held_columns()
        if not self.is_quadratic and (sampled := self._sampled()) is not None:
            assert sampled.loss
            F = view(sampled.F).take_columns(self.columns)
            loss = sampled.loss
        s = np.zeros(len(loss)) if self.is_quadratic else F.dot(x[self.columns])
        self._credit = F.gram_costs()[0]
        monitor.tick(self._credit)
        curvatures = loss.derivatives(s)[1]
        may_be_rough = self.holds_all and not (self.is_quadratic or F.is_sparse or self._hessians)
        is_rough = may_be_rough and self._credit > ROUGH_FROM * self._product
        self._hessians += 1
        lower = np.tril(rough_gram(F, curvatures) if is_rough else F.column_gram(curvatures))
        return H + lower + np.tril(lower, -1).T

    def _sampled(self) -> Problem | None:
        """The problem on a random part of the rows, drawn by their weights, unless that is most of them."""
        loss = self.problem.loss
        assert loss
        if 2 * self._samples > len(loss):
            return None
        chances = np.minimum(self._samples / loss.w.sum() * loss.w, 1)
        rows = np.flatnonzero(np.random.default_rng(0).random(len(loss)) < chances)
        part = loss.take(rows, 1 / chances[rows])
        return self.problem._with(F=self.F.take_rows(rows), loss=part)

    def _from_sample(self, x: Vector, y: Vector, monitor: Monitor) -> Vector:
        if (sampled := self._sampled()) is None:
            return x
        check = OptimalityTest(sampled)
        rough = WorkingSet(sampled)
        points = rough._rounds(x, y, lambda x, y: check.residuals(x, y, np.zeros(0)), monitor)
        for residuals in islice(points, WARM_UP):
            x = residuals.point.x
        return x

    def _learn(self, x: Vector, g: Vector, new_x: Vector, new_g: Vector, is_slow: bool) -> None:
        """A new Hessian from more rows, once the rounds have cost as much as it does. Until then, a BFGS update."""
        self._credit -= 2 * self._product
        if is_slow and (self._credit <= 0 or not self.holds_all):
            self._samples *= 2
            self._H = np.zeros((0, 0))
            self._qp = None
        elif self.holds_all:
            step = new_x - x
            change = new_g - g
            predicted = self._H @ step
            if min(step @ change, step @ predicted) > 0:
                if is_slow:  # as the fit improves, the curvature falls in the other directions too, but less
                    scale = np.sqrt(min((step @ change) / (step @ predicted), 1))
                    self._H *= scale
                    predicted *= scale
                for sign, vector in (1, change), (-1, predicted):
                    self._H = blas.dger(sign / (step @ vector), vector, vector, a=self._H.T, overwrite_a=True).T
                self._qp = None

    def _admit(self, x: Vector, y: Vector, g: Vector) -> bool:
        """The columns that would move, and those that nearly would. Idle ones go once there are many."""
        problem = self.problem
        scores = screening.scores(g - self.A.tdot(y) if problem.m else g, problem.D, problem.lb, problem.ub)
        scores[(x != 0) | (problem.D == 0)] = np.inf
        own = scores[self.columns]
        scores[self.columns] = -np.inf
        if scores.max() <= 0 and len(self.columns):
            return True
        support = count(x)
        room = max(LEAST_BATCH, support // 2) + count(scores == np.inf)
        new = screening.strongest(scores, scores > -NEARLY, room)
        if len(new) < (least := min(int(GROWTH * support), MOST_COLUMNS - len(own))):
            new = screening.strongest(scores, scores > -np.inf, least)
        new = np.sort(new)
        kept = np.arange(len(own))
        if len(own) > support + max(2 * LEAST_BATCH, support // 2):
            kept = np.sort(np.argsort(-own)[: count(own == np.inf) + LEAST_BATCH])
        if not 0 < len(kept) + len(new) <= MOST_COLUMNS:
            return False
        before = self.columns
        self.columns = np.sort(np.append(before[kept], new))
        self._qp = None
        self._H = self._extended(before, new) if self.is_quadratic else np.zeros((0, 0))
        return True

    def _extended(self, before: Vector, new: Vector) -> np.ndarray:
        """The Hessian on the columns that are held, from that on those before."""
        assert self.problem.loss
        columns = self.columns
        places = np.searchsorted(columns, new)
        weights = self.problem.loss.derivatives(np.zeros(self.F.shape[0]))[1]
        border = self.F.cross_gram(weights, columns, places)
        border += self.Q.take(new, columns).dense()
        if len(new) == len(columns):
            return border
        sources = np.searchsorted(before, columns)  # those of the new columns are overwritten
        whole = self._H.take(sources, 0, mode="clip").take(sources, 1, mode="clip")
        whole[places] = border
        whole[:, places] = border.T
        return whole


def _is_balanced(residuals: Residuals, tol: float) -> bool:
    """Nothing here is equilibrated, so each residual must be small beside its own terms, whatever their units.

    No polishing follows either, so a row with huge terms must hold as well as rounding allows.
    """
    terms = residuals.row_terms
    rows_hold = (residuals.violation <= np.minimum(tol * terms, tol + ROUNDING * terms)).all()
    return bool(rows_hold and (residuals.e <= tol * residuals.gradient_terms).all())
