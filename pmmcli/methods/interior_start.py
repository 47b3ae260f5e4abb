"""Where the interior method starts."""

from __future__ import annotations

import numpy as np

from pmmcli.core.problem import Vector
from pmmcli.linalg.system import KKTSolver
from pmmcli.methods.interior_point import State, damping
from pmmcli.prepare.saddle import Iterate, StandardForm

EQUALITY_WEIGHT = 1e4
FAR = 100  # a limit beyond this distance must not drag the point along
MARGIN = 1e-2


def mehrotra_start(form: StandardForm, system: KKTSolver) -> State:
    """The least-squares point of all terms, with its pairs shifted well inside."""
    at, kink, lo, hi = form.terms
    term, sign = form.pairs
    width = hi - lo
    boxed = width < np.inf
    equality = (lo == -np.inf) & (hi == np.inf)
    weights = np.where(boxed, width, np.where(equality, EQUALITY_WEIGHT, 1 / np.maximum(1, kink * kink / FAR**2)))
    y = np.zeros(len(at))
    if boxed.any():
        guess = np.append(form.cold_start().y, np.zeros(form.n))[at[boxed]]
        y[boxed] = np.clip(guess, lo[boxed] + 0.05 * width[boxed], hi[boxed] - 0.05 * width[boxed])
    x, t = _least_squares(form, system, weights, y)
    offsets = form.offsets(x)
    y = np.where(boxed, y, weights * offsets)
    s = -sign * offsets[term]
    z = sign * (y[term] - np.where(sign > 0, lo[term], hi[term]))
    box = boxed[term]
    cone = ~boxed[term]
    if cone.any():
        s[cone], z[cone] = _shifted(s[cone], z[cone], near=abs(kink[term[cone]]) <= FAR)
        y[term[cone]] = (sign * z)[cone]
    if box.any():
        s[box] = np.maximum(s[box], 0) + np.average(abs(s[box]), weights=width[term[box]]) + MARGIN
    return State(x, y, z, s, t)


def recentred_start(form: StandardForm, start: Iterate) -> State:
    """An earlier point, moved inside until each product s z is at least what its residuals call for."""
    _, _, lo, hi = form.terms
    term, sign = form.pairs
    y = form.multipliers(start, reach=np.inf)
    end = np.where(sign > 0, lo[term], hi[term])
    offsets = form.offsets(start.x)
    boxed = (hi - lo)[term] < np.inf
    violation = np.where(np.where(offsets > 0, hi == np.inf, lo == -np.inf), abs(offsets), 0)
    residual = form.gradient(start) + form.total(y)[form.m :]
    s = np.maximum(-sign * offsets[term], 0)
    z = sign * (y[term] - end)
    mu = max(np.mean(s * z), (abs(y) @ violation + abs(residual) @ (1 + abs(start.x))) / len(s), 1e-9)
    z = np.maximum(z, mu / np.maximum(s, np.sqrt(mu)))
    y[term[~boxed]] = (sign * z)[~boxed]
    for side in (1, -1):
        pairs = boxed & (sign == side)
        inner = end[pairs] + side * np.minimum(z[pairs], 0.1 * (hi - lo)[term[pairs]])
        y[term[pairs]] = side * np.maximum(side * y[term[pairs]], side * inner)
    z = sign * (y[term] - end)
    t = np.zeros(0)
    if form.loss:
        t = form.R.dot(start.x)[form.smooth]
        t = t if np.isfinite(form.loss.value(t)) else form.loss.centre
    return State(start.x, y, z, np.maximum(s, mu / z), t)


def _least_squares(form: StandardForm, system: KKTSolver, weights: Vector, y: Vector) -> tuple[Vector, Vector]:
    """x, and the argument of the loss, when each term is y (Sx - kink) + weight (Sx - kink)^2 / 2."""
    m = form.m
    smooth = form.smooth
    centre = form.loss.centre if form.loss else np.zeros(0)
    slopes, totals = form.with_loss(centre, form.total(y), form.total(weights) + 1e-30)
    pulls = form.total(weights * form.terms.kink) - slopes
    pulls[smooth] += totals[smooth] * centre
    system.update(1e-10 + totals[m:], 1 / totals[:m])
    a = pulls[m:] - form.c
    b = pulls[:m] / totals[:m]
    x, _ = system.solve(a, b, np.full(m + form.n, 1e-4 * (1 + abs(a).max(initial=0))))
    if form.loss:
        move = form.R.dot(x)[smooth] - centre
        centre = centre + damping(form.loss, centre, move) * move
    return x, centre


def _shifted(s: Vector, z: Vector, near: Vector) -> tuple[Vector, Vector]:
    near = near if near.any() else ~near
    s = s + max(-1.5 * s.min(), 0) + MARGIN
    z = z + max(-1.5 * z.min(), 0) + MARGIN
    product = s[near] @ z[near]
    s, z = s + product / z[near].sum() / 2, z + product / s[near].sum() / 2
    return s, np.minimum(z, 100 * (s[near] @ z[near] / near.sum()) / s)
