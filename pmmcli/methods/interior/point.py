"""The iterate of the interior method: its residuals and its Newton directions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.losses import Loss
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.kkt.grouped import GroupedSolver
from pmmcli.kkt.solver import KKTSolver, Policy
from pmmcli.linalg._dense import magnitude
from pmmcli.methods.interior._barrier import Barrier, Direction
from pmmcli.methods.interior._cones import Cones
from pmmcli.methods.interior.parameters import Damping, Parameters, Shift
from pmmcli.methods.interior.regularisation import Measures, Regularisation, Step
from pmmcli.presolve.standard_form import TINY, Iterate, StandardForm


class State(NamedTuple):
    x: Vector
    y: Vector  # for each term
    z: Vector  # for each pair, and then for each entry of a norm or a cone
    s: Vector
    t: Vector  # the argument of the loss, which stays in its domain and meets Fx in the end


class InteriorPoint:
    def __init__(
        self, form: StandardForm, kkt: KKTSolver | GroupedSolver, state: State, parameters: Parameters
    ) -> None:
        self.form = form
        self.kkt = kkt
        self.parameters = parameters
        self.x, self.y, self.z, self.s, self.t = state
        cones = Cones(form, self.z, self.s, kkt.bends) if isinstance(kkt, GroupedSolver) else None
        self.barrier = Barrier(form, self.y, self.z, self.s, cones)
        self.regularisation = Regularisation(parameters.regularisation)
        self.patience = parameters.patience
        self.exhausted = False
        self._centres: tuple[Vector, Vector] | None = None  # zeta and eta, while they are not x and y
        self._has_l1 = bool(form.D.any())
        self._tolerance = np.empty(form.n + form.m)
        self._records = [math.inf] * 3  # the least primal error, dual error and mu
        self._idle = 0
        self._correctors = 0
        self._expected_error = 1.0
        self._row_error = 0.0
        self._short_steps = 0
        self._shift = parameters.shift if form.is_quadratic and not (kkt.only_krylov or form.groups) else None
        self.measures = self._first_measures = self._measure()
        self._largest = [self.measures.x, self.measures.y]

    @property
    def mu(self) -> float:
        return self.measures.mu

    def linearise(self) -> None:
        form = self.form
        rule = self.parameters.accuracy
        if self.kkt.only_krylov:
            least, most = rule.krylov_regularisation
            self.regularisation.raise_to(min(max(rule.krylov_share * self.mu, least), most))
        tether = self.parameters.tether * min(self.mu, 1)
        shift, delta = self.barrier.weigh(self.regularisation.rho + tether, self.regularisation.delta)
        if tether:
            self.barrier.add_proximal(tether * self.x)
        if self._centres:
            zeta, eta = self._centres
            pulls = self.regularisation.rho * (self.x - zeta), self.regularisation.delta * (self.y - eta)
            self.barrier.add_proximal(*pulls)
        waits = form.R.matrix_free and self.kkt.only_krylov and not self._idle
        forcing = rule.matrix_free_forcing if waits else rule.forcing
        least = rule.mu_share * min(self.mu, 1)
        primal, dual = (max(forcing * max(error, least), rule.floor) for error in self.measures[:2])
        self._tolerance[: form.n] = dual
        self._tolerance[form.n :] = primal
        if form.loss:
            delta[form.smooth] = 1 / (self.curvature + 2 * TINY)
            self._tolerance[form.n :][form.smooth] = dual * delta[form.smooth]
        self.kkt.update(shift, delta)
        self._correctors = self.kkt.backend.spare_solves if self.parameters.correctors else 0

    def predictor(self) -> Direction:
        return self._solved(self.barrier.predictor(), rough=len(self.s) > 0)

    def direction(self) -> Direction:
        """The predictor and its correctors, (2.7). With no pairs to centre, the predictor is the whole step."""
        step = self.predictor()
        if not len(self.s):
            return step
        target = self._centring_target(step)
        # After a short predictor Mehrotra's term is huge, and would throw a curved loss into its flat tails.
        share = 1.0 if self.form.is_quadratic else min(step.primal, step.dual, 1)
        step = self._solved(self.barrier.corrector(step, target, share), rough=self._correctors > 0)
        return self._centred(step, target)

    def _centring_target(self, predictor: Direction) -> float:
        correctors = self.parameters.correctors if self._correctors and self.form.is_piecewise_linear else None
        factor, power = (correctors or self.parameters).centring
        return self.mu * factor * self._share_left(predictor) ** power

    def _centred(self, step: Direction, target: float) -> Direction:
        """Gondzio's correctors, while they lengthen the step. Only the one that is taken is refined."""
        rule = self.parameters.correctors
        if not (rule and self._correctors):
            return step
        for _ in range(self._correctors):
            lengths = min(step.primal, 1), min(step.dual, 1)
            if min(lengths) > rule.long_enough:
                break
            hoped = [min(rule.stretch * length + rule.bonus, 1) for length in lengths]
            trial = self._solved(self.barrier.centrality_corrector(step, *hoped, target), rough=True)
            if min(trial.primal, 1) + min(trial.dual, 1) < rule.least_gain * sum(lengths):
                break
            step = trial
        return self._refined(step)

    def advance(self, step: Direction) -> None:
        """The more a step gains, the nearer to the boundary it may go."""
        form = self.form
        least, most = self.parameters.boundary_gap
        fraction = 1 - min(max(self.parameters.gap_over_mu * self._share_left(step), least), most)
        primal = min(fraction * step.primal, 1)
        dual = min(fraction * step.dual, 1)
        if self.regularisation.rejects(self.kkt.error, max(primal, dual)):
            self._watch_progress()
            return
        dx = step.solution[: form.n]
        if form.loss:
            move = form.R.dot(dx)[form.smooth] + self.loss_residual
            length = min(primal, dual)
            if length > self.parameters.parting or not form.is_quadratic:
                primal = dual = length * damping(form.loss, self.t, length * move, self.parameters.damping)
            self.t = self.t + primal * move
        centres = self._centres or ((self.x, self.y.copy()) if self.regularisation.may_hold_centres else None)
        self.x = self.x + primal * dx
        self.barrier.advance(step, primal, dual)
        if self._shift:
            self._shift_if_jammed(self._shift, max(primal, dual))
        before = self.measures
        self.measures = self._measure()
        taken = Step(magnitude(dx), magnitude(step.solution[form.n :]), self.kkt.error, self._row_error)
        self.regularisation.update(before, self.measures, taken, self._idle)
        self._row_error = 0.0
        self._centres = None if self.regularisation.moves_centres else centres
        self._watch_progress()

    def iterate(self) -> Iterate:
        form = self.form
        x = self.x
        y = self.barrier.row_multipliers(clipped=True)
        if self._has_l1 or form.groups:
            term = form.pairs.term
            holding = form.widths < np.inf
            holding[term[self.s[: len(term)] > self.parameters.holding * self.z[: len(term)] / form.widths[term]]] = (
                False
            )
            if form.groups:  # s is about the norm itself, and z the room of its multiplier
                pushed = self.y + form.widths * form.offsets(x) / self.parameters.holding
                holding &= form.is_box | form.is_inside(pushed)
            x = form.snapped(x, holding)
        if form.loss:
            y[form.smooth] = form.loss.derivatives(self.t)[0]
        penalties = Penalties(1 / self.regularisation.delta, 1 / self.regularisation.rho, self.mu)
        return Iterate(x, y, penalties, barrier=self.mu, unsnapped=None if x is self.x else self.x)

    def _measure(self) -> Measures:
        form = self.form
        Rx = form.R.dot(self.x)
        y = self.barrier.row_multipliers()
        if form.loss:
            y[form.smooth], self.curvature = form.loss.derivatives(self.t)
            self.loss_residual = Rx[form.smooth] - self.t
        coupled = form.R.tdot(y) if form.Q_off is None else form.R.tdot(y) + form.Q_off.dot(self.x)
        measures = Measures(*self.barrier.measure(self.x, Rx, coupled))
        return measures._replace(primal=abs(self.loss_residual).max(initial=measures.primal)) if form.loss else measures

    def _share_left(self, step: Direction) -> float:
        """Of mu, after as much of the step as keeps s and z positive."""
        reached = self.barrier.mean_product(step, min(step.primal, 1), min(step.dual, 1))
        return min(abs(reached / self.mu), 1) if self.mu else 0.0

    def _solved(self, step: Direction, rough: bool) -> Direction:
        """The Newton step (2.8) that removes the residuals and changes the products s z as it aims to."""
        rhs = self.barrier.condense(step)
        if self.form.loss:
            rhs[self.form.n :][self.form.smooth] = -self.loss_residual
        self.barrier.expand(step, self.kkt.solve_stacked(rhs, self._tolerance, rough))
        return step

    def _refined(self, step: Direction) -> Direction:
        """Early solves are so far within their tolerance that few need to be checked, unless the rows turn."""
        self._expected_error *= self.parameters.accuracy.error_growth
        is_blocked = max(step.primal, step.dual) < self.parameters.accuracy.suspect_step
        if self._expected_error < 1 and not (self.form.groups or is_blocked):
            return step
        solution = self.kkt.refined(step.rhs, step.solution, self._tolerance)
        self._row_error = self.kkt.row_error
        self._expected_error = max(self.kkt.error, self.parameters.accuracy.least_error)
        if solution is not step.solution:
            self.barrier.condense(step)
            self.barrier.expand(step, solution)
        return step

    def _shift_if_jammed(self, rule: Shift, length: float) -> None:
        """The pairs of limits move inside, once. Those of boxes follow, or they would block the next steps.

        If only the gradient is far from balanced, x has a long way to go, and only the slacks need room.
        """
        self._short_steps = self._short_steps + 1 if length < rule.short_step else 0
        if self._short_steps < rule.steps:
            return
        measures = self.measures
        misses_rows = measures.primal > max(rule.far * self._first_measures.primal, rule.rounding * measures.x)
        if not (misses_rows or measures.dual > rule.far):
            return
        self._shift = None
        term, sign = self.form.pairs
        if (cone := (self.form.terms.hi - self.form.terms.lo)[term] == np.inf).any():
            self.s[cone] += rule.factor * self.s[cone].mean()
            self.z[cone] += misses_rows * rule.factor * self.z[cone].mean()
            self.y[term[cone]] = (self.form.ends + sign * self.z)[cone]
            if not cone.all():
                self.s[~cone] += np.mean((self.s * self.z)[cone]) / self.form.widths[term[~cone]]
            self._records = [math.inf] * 3

    def _watch_progress(self) -> None:
        parameters = self.parameters
        errors = self.measures[:3]
        self._idle += 1
        for k, error in enumerate(errors):
            if error < parameters.progress * self._records[k]:
                self._records[k] = error
                self._idle = 0 if k < 2 or self.mu > parameters.useful_mu else self._idle
        for k, size in enumerate((self.measures.x, self.measures.y)):
            if parameters.growth * self._largest[k] < size < parameters.largest_size:
                self._largest[k] = size
                self._idle = 0
        is_lost = not math.isfinite(sum(errors)) or 0 < self.mu < parameters.least_mu
        self.exhausted = is_lost or self._idle > self.patience


def kkt_solver(form: StandardForm, monitor: Monitor) -> KKTSolver | GroupedSolver:
    """With a loss and no other rows, nothing in the system is stiff, and CG can stand in for a factorisation."""
    return form.grouped_solver(
        monitor, Policy(inexact=form.smooth.start == 0 and monitor.settings.linear_solver == "auto")
    )


def damping(loss: Loss, t: Vector, move: Vector, rule: Damping) -> float:
    """The share of the move that can be trusted."""
    share = 1.0
    allowed = rule.model_factor * (loss.derivatives(t)[1] @ move**2 / 2)
    tiny = np.finfo(float).tiny
    while share > rule.shortest and not loss.excess(t, rule.overshoot * share * move) <= share**2 * allowed + tiny:
        share *= rule.backtrack
    return share
