"""The problems whose solutions are certificates. Both always have a solution, so any method can find it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pmmcli.linalg.matrix import Sparse
from pmmcli.linalg.operators import stack
from pmmcli.optimality import recession
from pmmcli.prepare.saddle import StandardForm


def least_violation(form: StandardForm) -> StandardForm:
    """Minimise the sum of the rows' violations. Its x is feasible, or else its multipliers prove that none is."""
    zeros = np.zeros(form.n)
    none = np.zeros(0)
    A = form.R.take_rows(np.arange(form.constraints))
    return replace(form, c=zeros, q=zeros, Q_off=None, D=zeros, R=A, kink=none, width=none, loss=None, penalty=1.0)


def steepest_ray(form: StandardForm) -> StandardForm:
    """Minimise the final slope over the directions in the unit box that keep every limit, Qd = 0 and Fd = 0."""
    lower, upper = recession(form.lower, form.upper)
    lb, ub = np.clip(recession(form.lb, form.ub), -1, 1)
    rows = np.arange(form.m)
    ones = np.ones(form.n)
    level = [form.R.take_rows(rows[form.smooth])]
    if form.Q_off is None:
        lb[form.q > 0] = ub[form.q > 0] = 0
    else:
        curved = np.flatnonzero(form.q > 0)
        Q = Sparse.of(sp.csr_array(form.Q_off.to_scipy() + sp.diags_array(form.q))).take_rows(curved)
        level.append(Q.scaled(1 / Q.inf_norms(np.ones(len(curved)), ones)[0], ones))
    R = stack([*level, form.R.take_rows(rows[: form.smooth.start])])
    lower, upper = (np.pad(limit, (R.shape[0] - form.smooth.start, 0)) for limit in (lower, upper))
    limits = {"lower": lower, "upper": upper, "kink": 0 * form.kink, "lb": lb, "ub": ub}
    return replace(form, q=0 * ones, Q_off=None, loss=None, R=R, **limits)
