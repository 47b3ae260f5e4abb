"""A start for wide fits of a smooth loss with an l1 term: coordinate descent on quadratic models of the loss.

The scheme is that of Yuan, Ho and Lin, "An improved GLMNET for L1-regularized logistic regression". A sweep moves any
number of variables off or onto zero, where a Newton step moves a few. It is slow among strongly correlated columns, so
it is left as soon as a model takes too many sweeps.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.linalg.matrix import Sparse
from pmmcli.losses import Logistic, Squared
from pmmcli.methods._coordinates import descend
from pmmcli.methods.sieve import SIEVE_FROM, batch, strongest
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector

MODELS = 60
SWEEPS = 100  # on one model
FORCING = 0.1  # the share of the residual that may be left in a model
FLOOR = 0.1  # of the curvatures at x = 0, falling with the residual


def suits(saddle: Saddle) -> bool:
    """On tall, dense data a Gram matrix by BLAS is cheaper than the sweeps that it saves."""
    only_loss = isinstance(saddle.loss, Logistic | Squared) and not saddle.smooth.start and not saddle.c.any()
    separable = saddle.coupling is None and not saddle.has_bounds
    wide = np.count_nonzero(saddle.D) > SIEVE_FROM and (saddle.R.is_sparse or saddle.n > saddle.m)
    return bool(only_loss and separable and wide and not saddle.R.matrix_free)


def descent_start(saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    assert saddle.loss
    monitor.note("started by sweeps of coordinate descent")
    FT, loss, q, D = saddle.R.transposed(), saddle.loss, saddle.q, saddle.D
    x = start.x.copy() if start else np.zeros(saddle.n)
    s, random = FT.tdot(x), np.random.default_rng(0)
    slopes, first_curvatures = loss.derivatives(np.zeros(saddle.m))
    first_residual, weight = abs(FT.dot(slopes)).max(), np.median(D[D > 0])
    slopes, curvatures = loss.derivatives(s)
    for _ in range(MODELS):
        g = q * x + FT.dot(slopes)
        residuals = np.where(x == 0, abs(g) - D, abs(g + np.sign(x) * D))
        if (residual := residuals.max()) <= 0.1 * monitor.settings.tol * weight:
            break
        chosen = (x != 0) | (D == 0)
        chosen[strongest(residuals / np.where(chosen, 1, D), ~chosen & (residuals > 0), batch(x))] = True
        at = np.flatnonzero(chosen)
        # Where the loss is nearly straight, its own curvature would allow steps without limit.
        curvatures = np.maximum(curvatures, FLOOR * residual / max(first_residual, residual) * first_curvatures)
        model, target = Model(FT.take_rows(at).sparse(), curvatures, q[at], D[at]), x[at]
        used = model.minimise(target, slopes.copy(), FORCING * residual, random, monitor)
        dx = target - x[at]
        ds = model.FT.tdot(dx)
        t = loss.damped(s, ds, 1.0, g[at] @ dx + D[at] @ (abs(target) - abs(x[at])))
        x[at], s = x[at] + t * dx, s + t * ds
        slopes, curvatures = loss.derivatives(s)
        yield Iterate(x.copy(), slopes, {"beta": 5 / np.clip(residual / weight, 1e-3, 1)}, preliminary=True)
        if used == SWEEPS or t < 1e-6:
            break


class Model:
    """The loss to second order, plus q x^2/2 + D|x|, in a few variables."""

    def __init__(self, FT: Sparse, curvatures: Vector, q: Vector, D: Vector) -> None:
        self.FT, self.moves = FT, FT.data * curvatures[FT.indices]
        self.variables = np.column_stack([q, D, q + FT.squares(q, curvatures)[0] + 1e-100])

    def minimise(self, x: Vector, slopes: Vector, tol: float, random: np.random.Generator, monitor: Monitor) -> int:
        """Moves x and the slopes in place, and returns the number of sweeps."""
        for sweeps in range(1, SWEEPS):
            monitor.pause()
            if descend(self.FT, random.permutation(len(x)), self.variables, self.moves, x, slopes) <= tol:
                return sweeps
        return SWEEPS
