"""A start for wide fits of a smooth loss with an l1 term: coordinate descent on quadratic models of the loss.

The scheme is that of Yuan, Ho and Lin, "An improved GLMNET for L1-regularized logistic regression". A sweep moves any
number of variables off or onto zero, where a Newton step moves a few. It is slow among strongly correlated columns, so
it is left as soon as a model takes too many sweeps.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.linalg.matrix import Sparse
from pmmcli.methods.sieve import SIEVE_FROM, batch, strongest
from pmmcli.methods.starts._coordinates import descend
from pmmcli.presolve.standard_form import Iterate, StandardForm

MODELS = 60
SWEEPS = 100  # on one model
FORCING = 0.1  # the share of the residual that may be left in a model
TOL_SHARE = 0.1  # of tol, relative to the l1 weight, at which the sweeps end
NEXT_BETA = 5  # over the residual in those units,
LEAST_RESIDUAL = 1e-3  # which counts as at least this
SHORTEST = 1e-6  # step
TINY = 1e-100
LEAST_CURVATURE = 1e-10  # the share that is left after centring
GROWTH = 3  # variables that are admitted for each that is in the fit
FLOOR = 0.1  # of the curvatures at x = 0, falling with the residual


def suits(form: StandardForm) -> bool:
    """On tall, dense data a Gram matrix by BLAS is cheaper than the sweeps that it saves."""
    only_loss = form.loss and form.loss.is_finite and not form.smooth.start and not form.c.any()
    separable = form.Q_off is None and not form.has_bounds
    wide = np.count_nonzero(form.D) > SIEVE_FROM and (form.R.is_sparse or form.n > form.m)
    return bool(only_loss and separable and wide and not form.structure.image)


def descent_start(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    assert form.loss
    monitor.note("started by sweeps of coordinate descent")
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
    for _ in range(MODELS):
        g = q * x + FT.dot(slopes)
        residuals = np.where(x == 0, abs(g) - D, abs(g + np.sign(x) * D))
        if (residual := residuals.max()) <= TOL_SHARE * monitor.settings.tol * weight:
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
        yield Iterate(x.copy(), slopes, Penalties(beta), beta, preliminary=True)
        if used == SWEEPS or t < SHORTEST:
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
        """Moves x in place, and returns the number of sweeps."""
        r = slopes / self.roots
        shift = r @ self.unit
        sweeps = 0
        worst = np.inf
        while sweeps < SWEEPS and worst > tol:
            monitor.check_interrupt()
            shift, worst = descend(self.FT, random.permutation(self.others), self.variables, x, r, shift)
            sweeps += 1
        x[self.intercept] -= shift / self.length
        return sweeps
