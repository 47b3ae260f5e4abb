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
    zeros = np.zeros(form.n)
    rows = np.arange(form.constraints)
    lower = form.lower
    if form.loss and not (form.loss.is_finite or form.structure.image):  # x must also lie in the loss's domain
        rows = np.append(rows, np.arange(form.m)[form.smooth])
        lower = np.append(lower, form.loss.domain)
    limits = lower, np.append(form.upper, np.full(len(rows) - form.constraints, np.inf)), np.zeros(0), HingeTerms.of(0)
    return StandardForm(zeros, zeros, None, form.R.take_rows(rows), *limits, zeros, form.lb, form.ub, penalty=1.0)


def steepest_ray(form: StandardForm) -> StandardForm:
    """Minimise the final slope over the directions in the unit box that keep every limit, and Qd = 0.

    Far out, a term or a row of the loss is a hinge between its two final slopes, or a limit where one is infinite.
    """
    lb, ub = np.clip(recession(form.lb, form.ub), -1, 1)
    flat: list[Matrix] = []
    if form.Q_off is None:
        lb[form.q > 0] = ub[form.q > 0] = 0
    else:
        curved = np.flatnonzero(form.q > 0)
        Q = Sparse.of(sp.csr_array(form.Q_off.to_scipy() + sp.diags_array(form.q))).take_rows(curved)
        flat.append(Q.scaled(1 / Q.inf_norms(*map(np.ones, Q.shape))[0], np.ones(form.n)))
    below, above = limit_slopes(form.lower, form.upper)
    falling, growing = form.loss.asymptotes if form.loss else np.zeros((2, 0))
    lo = np.concatenate([below, form.hinge_terms.lo, falling])
    hi = np.concatenate([above, form.hinge_terms.hi, growing])
    limits = np.flatnonzero(hi - lo == np.inf)
    hinges = np.flatnonzero((hi - lo < np.inf) & (hi > lo))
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
        hinge_terms=HingeTerms.of(len(hinges), lo[hinges], hi[hinges]),
        D=form.D,
        lb=lb,
        ub=ub,
    )
