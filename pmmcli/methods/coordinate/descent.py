"""Coordinate descent on quadratic models of a smooth loss, for wide fits with an l1 term.

The scheme is that of Yuan, Ho and Lin, "An improved GLMNET for L1-regularized logistic regression". A sweep moves any
number of variables off or onto zero, where a Newton step moves a few. Even with momentum it is slow among strongly
correlated columns, so it hands over to Newton steps as soon as a model takes too many sweeps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.linalg.matrix import Sparse
from pmmcli.methods.algorithm import Estimate, Unsupported
from pmmcli.methods.coordinate._coordinates import descend
from pmmcli.methods.profile import SPARSE_ENTRY, Profile
from pmmcli.presolve.screening import PAYS_FROM, batch, strongest
from pmmcli.presolve.standard_form import Iterate, StandardForm

MODELS = 60  # quadratic models, after which Newton steps take over
MODELS_ALONE = 2000  # where no method follows
EXPECTED_PRODUCTS = 60  # with F, in a whole solve
SWEEPS = 300  # on one model
FORCING = 0.1  # the share of the residual that may be left in a model
TOL_SHARE = 0.1  # of tol, relative to the l1 weight, at which the sweeps end
NEXT_BETA = 5  # over the residual in those units,
LEAST_RESIDUAL = 1e-3  # which counts as at least this
SHORTEST = 1e-6  # step
TINY = 1e-100
LEAST_CURVATURE = 1e-10  # the share that is left after centring
GROWTH = 3  # variables that are admitted for each that is in the fit
FLOOR = 0.1  # of the curvatures at x = 0, falling with the residual


def estimate(profile: Profile) -> Estimate | Unsupported:
    problem = profile.problem
    if not (problem.loss and problem.loss.is_finite) or profile.structure.image or not profile.penalised:
        return Unsupported("it needs a smooth loss without a domain, and an l1 term")
    if profile.constraints or profile.C.rows or profile.coupling or profile.bounded or problem.c.any():
        return Unsupported("beside the loss, it takes only l1 weights and a ridge")
    # On tall, dense data a Gram matrix by BLAS is cheaper than the sweeps that it saves.
    pays = profile.penalised > PAYS_FROM and (profile.F.is_sparse or profile.n > profile.F.rows)
    flops = EXPECTED_PRODUCTS * profile.product if pays else math.inf
    return Estimate(flops, "a sweep moves any number of variables off or onto zero")


def sweeps(form: StandardForm, start: Iterate | None, monitor: Monitor, _: None) -> Iterator[Iterate]:
    assert form.loss
    is_alone = monitor.settings.method == "coordinate-descent"
    FT = form.R.transposed()
    loss = form.loss
    q = form.q
    D = form.D
    x = start.x.copy() if start else np.zeros(form.n)
    s = FT.tdot(x)
    random = np.random.default_rng(0)
    slopes, first_curvatures = loss.derivatives(np.zeros(form.m))
    first_residual = abs(FT.dot(slopes)).max()
    weight = np.median(D[D > 0])
    slopes, curvatures = loss.derivatives(s)
    for _model in range(MODELS_ALONE if is_alone else MODELS):
        g = q * x + FT.dot(slopes)
        residuals = np.where(x == 0, abs(g) - D, abs(g + np.sign(x) * D))
        if (residual := residuals.max()) <= (0 if is_alone else TOL_SHARE * monitor.settings.tol * weight):
            break
        chosen = (x != 0) | (D == 0)
        chosen[strongest(residuals / np.where(chosen, 1, D), ~chosen & (residuals > 0), GROWTH * batch(x))] = True
        at = np.flatnonzero(chosen)
        # Where the loss is nearly straight, its own curvature would allow steps without limit.
        curvatures = np.maximum(curvatures, FLOOR * residual / max(first_residual, residual) * first_curvatures)
        part = FT.take_rows(at).sparse()
        model = Model(part, curvatures, q[at], D[at])
        target = x[at]
        used = model.minimise(target, slopes, FORCING * residual, random, monitor)
        dx = target - x[at]
        ds = part.tdot(dx)
        t = loss.damped(s, ds, 1.0, g[at] @ dx + D[at] @ (abs(target) - abs(x[at])))
        x[at] = x[at] + t * dx
        s = s + t * ds
        slopes, curvatures = loss.derivatives(s)
        beta = NEXT_BETA / np.clip(residual / weight, LEAST_RESIDUAL, 1)
        yield Iterate(x.copy(), slopes, Penalties(beta), beta)
        if (used == SWEEPS and not is_alone) or t < SHORTEST:
            break


class Model:
    """The loss to second order, plus q x^2/2 + D|x|, in a few variables.

    An intercept follows every move of the others. That centres their columns, which would otherwise be correlated.
    """

    def __init__(self, FT: Sparse, curvatures: Vector, q: Vector, D: Vector) -> None:
        self.roots = np.sqrt(curvatures + TINY)
        self.FT = FT.scaled(np.ones(len(q)), self.roots)
        squares = self.FT.gram_diagonals(q, np.ones(len(curvatures)))[0]
        is_intercept = (q == 0) & (D == 0) & (FT.row_lengths == FT.shape[1]) & (squares > 0)
        self.intercept = is_intercept.nonzero()[0][:1]
        self.others = np.delete(np.arange(len(q)), self.intercept)
        self.length = np.sqrt(squares[self.intercept])
        self.unit = self.FT.take_rows(self.intercept).tdot(1 / self.length)
        along = self.FT.dot(self.unit) if len(self.intercept) else np.zeros(len(q))
        self.variables = np.column_stack(
            [q, D, q + np.maximum(squares - along**2, LEAST_CURVATURE * squares) + TINY, along]
        )

    def minimise(self, x: Vector, slopes: Vector, tol: float, random: np.random.Generator, monitor: Monitor) -> int:
        """Moves x in place, and returns the number of sweeps. Their momentum restarts whenever the model has risen."""
        r = slopes / self.roots
        state = before = np.concatenate([x, r, [r @ self.unit]])
        q, D = self.variables.T[:2]
        value = np.inf
        gaining = 0  # sweeps in a row
        for sweeps in range(1, SWEEPS + 1):  # noqa: B007
            monitor.count("sweeps")
            monitor.tick(SPARSE_ENTRY * self.FT.nnz)
            ahead = state + max(gaining - 1, 0) / (gaining + 1) * (state - before)
            before = state
            state = ahead
            w = state[: len(x)]
            r = state[len(x) : -1]
            shift, worst = descend(self.FT, random.permutation(self.others), self.variables, w, r, state[-1])
            state[-1] = shift
            if worst <= tol:
                break
            value_before = value
            value = (r @ r - shift**2 + q @ w**2) / 2 + D @ abs(w)
            gaining = gaining + 1 if value < value_before else 0
        x[:] = w
        x[self.intercept] -= shift / self.length
        return sweeps
