"""The problems whose solutions are certificates. Both always have a solution, so any method can find it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pmmcli.linalg.matrix import Sparse
from pmmcli.linalg.operators import stack
from pmmcli.optimality import recession
from pmmcli.prepare.saddle import Saddle


def least_violation(saddle: Saddle) -> Saddle:
    """Minimise the sum of the rows' violations. Its x is feasible, or else its multipliers prove that none is."""
    zeros, none, A = np.zeros(saddle.n), np.zeros(0), saddle.R.take_rows(np.arange(saddle.constraints))
    return replace(saddle, c=zeros, q=zeros, coupling=None, D=zeros, R=A, kink=none, width=none, loss=None, penalty=1.0)


def steepest_ray(saddle: Saddle) -> Saddle:
    """Minimise the final slope over the directions in the unit box that keep every limit, Qd = 0 and Fd = 0."""
    lower, upper = recession(saddle.lower, saddle.upper)
    lb, ub = np.clip(recession(saddle.lb, saddle.ub), -1, 1)
    rows, ones = np.arange(saddle.m), np.ones(saddle.n)
    level = [saddle.R.take_rows(rows[saddle.smooth])]
    if saddle.coupling is None:
        lb[saddle.q > 0] = ub[saddle.q > 0] = 0
    else:
        curved = np.flatnonzero(saddle.q > 0)
        Q = Sparse.of(sp.csr_array(saddle.coupling.member() + sp.diags_array(saddle.q))).take_rows(curved)
        level.append(Q.scaled(1 / Q.peaks(np.ones(len(curved)), ones)[0], ones))
    R = stack([*level, saddle.R.take_rows(rows[: saddle.smooth.start])])
    lower, upper = (np.pad(limit, (R.shape[0] - saddle.smooth.start, 0)) for limit in (lower, upper))
    limits = {"lower": lower, "upper": upper, "kink": 0 * saddle.kink, "lb": lb, "ub": ub}
    return replace(saddle, q=0 * ones, coupling=None, loss=None, R=R, **limits)
