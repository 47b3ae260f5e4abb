"""The problems whose solutions are certificates. Both always have a solution, so any method can find it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pmmcli.core.terms import HingeTerms, limit_slopes
from pmmcli.linalg.matrix import Matrix, Sparse
from pmmcli.linalg.operators import stack
from pmmcli.optimality.certificates import recession
from pmmcli.presolve.standard_form import StandardForm


def least_violation(form: StandardForm) -> StandardForm:
    """Minimise the sum of the rows' violations. Its x is feasible, or else its multipliers prove that none is."""
    rows = np.arange(form.constraints)
    lower = form.lower
    if form.loss and not (form.loss.is_finite or form.structure.image or form.groups):  # x must lie in its domain too
        rows = np.append(rows, np.arange(form.m)[form.smooth])
        lower = np.append(lower, form.loss.domain)
    upper = np.append(form.upper, np.full(len(rows) - form.constraints, np.inf))
    cone_rows = form.hinge_terms.cone_rows
    cones = form.hinge_terms.take(cone_rows)
    R = form.R.take_rows(np.append(rows, form.constraints + cone_rows))
    heads = len(rows) + cones.groups.first
    if count := len(heads):  # each cone's violation is a variable, which is added to its first row
        widening = sp.csr_array((np.ones(count), (heads, np.arange(count))), shape=(R.shape[0], count))
        R = stack([Sparse.of(sp.hstack([R.sparse().to_scipy(), widening], "csr"))])
    zeros = np.zeros(form.n + count)
    c = np.append(np.zeros(form.n), np.ones(count))
    bounds = np.append(form.lb, np.zeros(count)), np.append(form.ub, np.full(count, np.inf))
    return StandardForm(c, zeros, None, R, lower, upper, form.kink[cone_rows], cones, zeros, *bounds, penalty=1.0)


def steepest_ray(form: StandardForm) -> StandardForm:
    """Minimise the final slope over the directions in the unit box that keep every limit, and Qd = 0.

    Far out, a term or a row of the loss is a hinge between its two final slopes, or a limit where one is infinite.
    A norm and a cone stay what they are.
    """
    lb, ub = np.clip(recession(form.lb, form.ub), -1, 1)
    flat: list[Matrix] = []
    if form.Q_off is None:
        lb[form.q > 0] = ub[form.q > 0] = 0
    else:
        curved = np.flatnonzero(form.q > 0)
        Q = Sparse.of(sp.csr_array(form.Q_off.to_scipy() + sp.diags_array(form.q))).take_rows(curved)
        flat.append(Q.scaled(1 / Q.maxima()[0], np.ones(form.n)))
    below, above = limit_slopes(form.lower, form.upper)
    falling, growing = form.loss.asymptotes if form.loss else np.zeros((2, 0))
    lo = np.concatenate([below, form.hinge_terms.lo, falling])
    hi = np.concatenate([above, form.hinge_terms.hi, growing])
    limits = np.flatnonzero(hi - lo == np.inf)
    kinds = np.zeros(form.m, np.int8)
    kinds[form.hinges] = 0 if form.hinge_terms.kinds is None else form.hinge_terms.kinds
    hinges = np.flatnonzero(((hi - lo < np.inf) & (hi > lo)) | (kinds > 0))
    one_slope = np.where(lo == -np.inf, np.where(hi < np.inf, hi, 0), np.where(hi == np.inf, lo, 0))
    still = np.zeros(sum(block.shape[0] for block in flat))
    return StandardForm(
        c=form.c + form.R.tdot(one_slope),
        q=np.zeros(form.n),
        Q_off=None,
        R=stack([*flat, form.R.take_rows(limits), form.R.take_rows(hinges)]),
        lower=np.append(still, np.where(lo[limits] == -np.inf, 0, -np.inf)),
        upper=np.append(still, np.where(hi[limits] == np.inf, 0, np.inf)),
        kink=np.zeros(len(hinges)),
        hinge_terms=HingeTerms(lo, hi, np.zeros(form.m), kinds).take(hinges),
        D=form.D,
        lb=lb,
        ub=ub,
    )
