"""SciPy's linprog, with its arguments, its result and its status codes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, as_limits, as_matrix, as_vector
from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem
from pmmcli.core.settings import METHODS
from pmmcli.solver import solve

CODES = {"optimal": 0, "time_limit": 1, "iteration_limit": 1, "interrupted": 1, "infeasible": 2, "unbounded": 3}
NUMERICAL_DIFFICULTY = 4
SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
SCIPY_OPTIONS = {"maxiter": "max_iter"}  # its others that we have go by our names


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    **settings: Any,
) -> Any:
    """Minimises c'x subject to A_ub x <= b_ub, A_eq x = b_eq and the bounds, as `scipy.optimize.linprog` does.

    Args:
        c, A_ub, b_ub, A_eq, b_eq, bounds, x0: As in SciPy.
        method: One of ours. The name of one of SciPy's means "auto".
        options, **settings: As for `solve`. SciPy's `maxiter` and `disp` are understood too.
        callback, integrality: They must be left out, or be None or all zero.

    Returns:
        SciPy's `OptimizeResult`, with our own `Result` as `result`.

    Raises:
        InputError: An argument is wrong, or asks for integers. It is a ValueError.
    """
    from scipy.optimize import OptimizeResult

    if integrality is not None and np.any(integrality):
        raise InputError("pmm solves continuous problems only; leave out integrality for the relaxation")
    if callback is not None:
        raise InputError("linprog takes no callback; pmmcli.Solver does")
    c = as_vector("c", c, np.size(c))
    A_ub, b_ub = _rows("ub", A_ub, b_ub, len(c))
    A_eq, b_eq = _rows("eq", A_eq, b_eq, len(c))
    lb, ub = _bounds(bounds, len(c))
    lower = np.append(np.full(len(b_ub), -np.inf), b_eq)
    problem = Problem(c=c, A=sp.vstack([A_ub, A_eq]), row_lower=lower, row_upper=np.append(b_ub, b_eq), lb=lb, ub=ub)
    given = {SCIPY_OPTIONS.get(name, name): value for name, value in (options or {}).items() if name != "disp"}
    method = "auto" if method not in METHODS and method.lower() in SCIPY_METHODS else method
    result = solve(problem, warm_start=x0, method=method, **given | settings)

    status = CODES.get(result.status, NUMERICAL_DIFFICULTY)
    x = result.x
    residuals = *np.split(problem.row_upper - result.Ax, [len(b_ub)]), x - lb, ub - x
    marginals = *np.split(result.y, [len(b_ub)]), np.maximum(-result.z, 0), np.minimum(-result.z, 0)
    has_point = result.objective is not None
    parts = {
        name: OptimizeResult(residual=residual if has_point else None, marginals=prices if has_point else None)
        for name, residual, prices in zip(("ineqlin", "eqlin", "lower", "upper"), residuals, marginals)
    }
    return OptimizeResult(
        x=x if has_point else None,
        fun=result.objective,
        slack=parts["ineqlin"].residual,
        con=parts["eqlin"].residual,
        status=status,
        success=status == 0,
        message=result.verdict,
        nit=max(len(result.log) - 1, 0),
        result=result,
        **parts,
    )


def _rows(kind: str, A: Any, b: Any, n: int) -> tuple[sp.csr_array, Vector]:
    if (A is None) != (b is None):
        raise InputError(f"give both A_{kind} and b_{kind}, or neither")
    if A is None or not (sp.issparse(A) or np.size(A)):
        return sp.csr_array((0, n)), np.zeros(0)
    A = sp.csr_array(as_matrix(f"A_{kind}", A))
    if A.shape[1] != n:
        raise InputError(f"A_{kind} has {A.shape[1]} columns, but c has {n} entries")
    return A, as_limits(f"b_{kind}", b, A.shape[0], np.inf)


def _bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """One pair serves all variables, and None is no bound."""
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        lb, ub = np.broadcast_to(np.array((0, None) if bounds is None or not len(bounds) else bounds, float), (n, 2)).T
    except (TypeError, ValueError):
        raise InputError(f"bounds must be one pair (least, most), or {n} such pairs") from None
    return np.where(np.isnan(lb), -np.inf, lb), np.where(np.isnan(ub), np.inf, ub)
