"""Where the interior method starts."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.grouped import GroupedSolver
from pmmcli.kkt.solver import KKTSolver
from pmmcli.methods.interior._cones import entries
from pmmcli.methods.interior.parameters import Parameters, Start
from pmmcli.methods.interior.point import State, damping
from pmmcli.presolve.standard_form import TINY, Iterate, StandardForm


def mehrotra_start(form: StandardForm, kkt: KKTSolver | GroupedSolver, parameters: Parameters) -> State:
    """The least-squares point of all terms, with its pairs shifted well inside."""
    rule = parameters.start
    at, kink, lo, hi = form.terms
    term, sign = form.pairs
    boxed = hi - lo < np.inf
    equality = (lo == -np.inf) & (hi == np.inf) & form.is_box
    limit_weights = np.where(equality, rule.equality_weight, 1 / np.maximum(1, form.is_box * kink * kink / rule.far**2))
    weights = np.where(form.widths < np.inf, form.widths, limit_weights)
    y = np.zeros(len(at))
    if boxed.any():
        guess = np.append(form.cold_start().y, np.zeros(form.n))[at[boxed]]
        margin = rule.box_margin * (hi - lo)[boxed]
        y[boxed] = np.clip(guess, lo[boxed] + margin, hi[boxed] - margin)
    x, t = _least_squares(form, kkt, weights, y, parameters)
    offsets = form.offsets(x)
    y = np.where(boxed, y, weights * offsets)
    s = -sign * (offsets - form.softness * y)[term]
    z = sign * (y[term] - form.ends)
    box = boxed[term]
    cone = ~box
    is_near = abs(kink[term]) <= rule.far
    if cone.any():
        s[cone], z[cone] = _shifted(s[cone], z[cone], is_near[cone], rule)
    if box.any():
        s[box] = np.maximum(s[box], 0) + np.average(abs(s[box]), weights=form.widths[term[box]]) + rule.margin
    if form.structure.is_fit and box.any() and cone.any():
        _balance(s, z, box, cone & is_near, rule)
        _relieve(form, s, z, cone & (at[term] < form.m), rule)
    y[term[cone]] = (form.ends + sign * z)[cone]
    state = State(x, y, z, s, t)
    return _with_groups(form, state, offsets, rule) if form.groups else state


def _balance(s: Vector, z: Vector, box: Vector, near_limits: Vector, rule: Start) -> None:
    """Brings the products s z of the samples and of the limits together, in place.

    A limit's multiplier may have to balance thousands of samples, so with their product it would jam the steps.
    With its own product it would outweigh them in mu.
    """
    mu = np.mean(s[box] * z[box])
    if near_limits.any() and (ratio := np.mean((s * z)[near_limits]) / mu) > 1:
        rise = mu * (ratio**rule.limits_power - 1)
        s[box] += rise / np.mean(z[box])
        mu += rise
    z[~box] = np.minimum(z[~box], mu / s[~box])


def _relieve(form: StandardForm, s: Vector, z: Vector, rows: Vector, rule: Start) -> None:
    """Shrinks the multipliers of these rows in place, at the same products s z, until the samples can balance them.

    The multipliers of thousands of rows add up, whereas those of the samples must stay in their boxes.
    """
    term, sign = form.pairs
    y = np.bincount(form.terms.at[term], rows * sign * z, form.m)[: form.m]
    if (excess := abs(form.R.tdot(y)).max(initial=0) / rule.most_pull) > 1:
        z[rows] /= excess
        s[rows] *= excess


def _with_groups(form: StandardForm, state: State, offsets: Vector, rule: Start) -> State:
    """A norm starts as an absolute value does, and a cone as a limit does, by the least eigenvalues of s and z."""
    groups = form.groups
    is_cone = groups.is_cone
    starts, term, sign = entries(form)
    heads = starts[:-1]
    s = offsets[term]
    z = sign * s * np.repeat(is_cone, np.diff(starts))
    lengths = groups.lengths(offsets[form.first_hinge :])
    if len(radii := form.hinge_terms.hi[groups.first[~is_cone]]):
        z[heads[~is_cone]] = radii
        s[heads[~is_cone]] = lengths[~is_cone] + np.average(lengths[~is_cone], weights=radii) + rule.margin
    if len(cones := heads[is_cone]):
        least = _shifted(s[cones] - lengths[is_cone], z[cones] - lengths[is_cone], np.ones(len(cones), bool), rule)
        s[cones], z[cones] = np.array(least) + lengths[is_cone]
        box = form.widths[form.pairs.term] < np.inf
        if form.structure.is_fit and box.any():  # a cone must not outweigh the samples in mu
            excess = np.add.reduceat(s * z, heads) / np.mean((state.s * state.z)[box])
            z /= np.repeat(np.where(is_cone, np.maximum(excess, 1), 1), np.diff(starts))
    y = state.y
    y[term[sign < 0]] = -z[sign < 0]
    return state._replace(z=np.append(state.z, z), s=np.append(state.s, s))


def recentred_start(form: StandardForm, start: Iterate, rule: Start) -> State:
    """An earlier point, moved inside until each product s z is at least what its residuals call for."""
    _, _, lo, hi = form.terms
    term, sign = form.pairs
    y = form.multipliers(start, reach=np.inf)
    end = form.ends
    offsets = form.offsets(start.x) - form.softness * y
    boxed = (hi - lo)[term] < np.inf
    violation = np.where(np.where(offsets > 0, hi == np.inf, lo == -np.inf), abs(offsets), 0)
    residual = form.gradient(start) + form.total(y)[form.m :]
    s = np.maximum(-sign * offsets[term], 0)
    z = sign * (y[term] - end)
    mu = max(np.mean(s * z), (abs(y) @ violation + abs(residual) @ (1 + abs(start.x))) / len(s), rule.least_mu)
    z = np.maximum(z, mu / np.maximum(s, np.sqrt(mu)))
    y[term[~boxed]] = (end + sign * z)[~boxed]
    for side in (1, -1):
        pairs = boxed & (sign == side)
        inner = end[pairs] + side * np.minimum(z[pairs], rule.warm_box_margin * (hi - lo)[term[pairs]])
        y[term[pairs]] = side * np.maximum(side * y[term[pairs]], side * inner)
    z = sign * (y[term] - end)
    t = np.zeros(0)
    if form.loss:
        t = form.R.dot(start.x)[form.smooth]
        t = t if np.isfinite(form.loss.value(t)) else form.loss.centre
    return State(start.x, y, z, np.maximum(s, mu / z), t)


def _least_squares(
    form: StandardForm, kkt: KKTSolver | GroupedSolver, weights: Vector, y: Vector, parameters: Parameters
) -> tuple[Vector, Vector]:
    """x, and the argument of the loss, when each term is y (Sx - kink) + weight (Sx - kink)^2 / 2."""
    m = form.m
    centre = form.loss.centre if form.loss else np.zeros(0)
    slopes, totals = form.with_loss(centre, form.total(y), form.total(weights) + TINY)
    _, kink, lo, hi = form.terms
    is_slack = form.is_box & np.where(kink > 0, (lo == 0) & (hi == np.inf), (hi == 0) & (lo == -np.inf))
    is_idle = is_slack & bool(form.loss and not form.loss.is_quadratic)  # a slack limit must not pull the loss flat
    forces = form.total(weights * np.where(is_idle, 0, kink)) - slopes
    forces[form.smooth] += totals[form.smooth] * centre
    kkt.update(parameters.start.regularisation + totals[m:], 1 / totals[:m])
    a = forces[m:] - form.c
    tolerance = np.full(m + form.n, parameters.start.accuracy * (1 + abs(a).max(initial=0)))
    x, _ = kkt.solve(a, forces[:m] / totals[:m], tolerance)
    if form.loss:
        move = form.R.dot(x)[form.smooth] - centre
        centre = centre + damping(form.loss, centre, move, parameters.damping) * move
    return x, centre


def _shifted(s: Vector, z: Vector, near: Vector, rule: Start) -> tuple[Vector, Vector]:
    """Mehrotra's two shifts, judged by the pairs that are near."""
    near = near if near.any() else ~near
    s = s + max(-rule.overshoot * s.min(), 0) + rule.margin
    z = z + max(-rule.overshoot * z.min(), 0) + rule.margin
    product = s[near] @ z[near]
    s_shift = product / z[near].sum() / 2
    z_shift = product / s[near].sum() / 2
    s += s_shift
    z += z_shift
    return s, np.minimum(z, rule.largest_product * (s[near] @ z[near] / near.sum()) / s)
