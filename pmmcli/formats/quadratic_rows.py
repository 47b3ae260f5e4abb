"""Rows with products of variables, lower <= a'x + x'Qx <= upper, as second-order cones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.problem import Problem, with_cones
from pmmcli.optimality.convexity import ROUNDING

MOST_COUPLED = 5000  # variables that the products of one row may tie together
NULL = 1e-14  # of the largest eigenvalue
IN_RANGE = 1e-13  # the share of a linear part that may be left over when the square is completed


class Products(NamedTuple):
    """The sum of values x[i] x[j]."""

    i: Vector
    j: Vector
    values: Vector
    line: int


def with_quadratic_rows(problem: Problem, rows: Mapping[int, Products]) -> Problem:
    """`problem` has the linear parts and the limits of these rows. They leave A, and give their names to the cones."""
    A = sp.csr_array(problem.A) if rows else None
    cones = {}
    for i, products in sorted(rows.items()):
        try:
            if cone := _cone(problem, i, A, products):
                cones[i] = cone
        except InputError as error:
            raise InputError(f"the row {quoted(problem.origin.row(i))} {error}", line=products.line) from None
    if not cones:
        return problem
    kept = np.setdiff1d(np.arange(problem.m), list(cones))
    names: dict[str, Any] = {
        "rows": [*map(problem.origin.row, kept.tolist())],
        "cones": [*map(problem.origin.row, cones)],
    }
    linear = problem._with(row_lower=problem.row_lower[kept], row_upper=problem.row_upper[kept], A=problem.A[kept])
    K, K0 = zip(*cones.values())
    problem = with_cones(linear, K=sp.vstack(K, "csr"), K0=np.concatenate(K0), cones=[*map(len, K0)])
    return problem._with(origin=replace(problem.origin, **names))


def _cone(problem: Problem, i: int, A: Any, products: Products) -> tuple[sp.csr_array, Vector] | None:
    """K and K0, or None if the products cancel or the row has no limit."""
    lower = problem.row_lower[i]
    upper = problem.row_upper[i]
    sign, b = (1, upper) if upper < np.inf else (-1, -lower)
    own = slice(A.indptr[i], A.indptr[i + 1])
    used, places = np.unique(np.concatenate([products.i, products.j, A.indices[own]]), return_inverse=True)
    first, second, linear = np.split(places, [len(products.i), 2 * len(products.i)])
    half = sp.csr_array((sign * products.values / 2, (first, second)), shape=(len(used),) * 2)
    if b == np.inf or not (Q := half + half.T).nnz:
        return None
    if upper - lower < np.inf:
        raise InputError("is quadratic and has two limits, as an equation has, so it is not convex; keep one")
    if not np.isfinite(Q.data).all():
        raise InputError("has a product whose coefficient is not finite")
    a = np.bincount(linear, sign * A.data[own], len(used))
    L, falling = _factors(Q)
    if falling.shape[0]:
        K, K0 = _as_written(L, falling, a, b, problem.lb[used], problem.ub[used])
    else:
        K, K0 = _convex(L, a, b)
    return sp.csr_array((K.data, used[K.indices], K.indptr), shape=(len(K0), problem.n)), K0


def _factors(Q: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """L and M with Q = L'L - M'M, from the eigenvalues of Q with a unit diagonal, one connected part at a time."""
    from scipy.sparse.csgraph import connected_components

    q = Q.diagonal()
    labels = connected_components(Q, directed=False)[1]
    sizes = np.bincount(labels)
    if sizes.max() > MOST_COUPLED:
        raise InputError(
            f"ties {sizes.max()} variables together, past the limit of {MOST_COUPLED}; give its factor in CBF"
        )
    lone = np.flatnonzero((sizes[labels] == 1) & (q != 0))
    roots = [sp.csr_array((np.sqrt(abs(q[lone])), lone, np.arange(len(lone) + 1)), shape=(len(lone), len(q)))]
    signs = [np.sign(q[lone])]
    for part in np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1]):
        if len(part) > 1:
            scale = np.sqrt(np.where(q[part] != 0, abs(q[part]), 1.0))
            values, vectors = np.linalg.eigh(Q[part][:, part].toarray() / scale / scale[:, None])
            kept = (values > NULL * values[-1]) | (values < -ROUNDING * values[-1])
            root = sp.csr_array((vectors * np.sqrt(abs(values)) * scale[:, None]).T[kept])
            roots.append(sp.csr_array((root.data, part[root.indices], root.indptr), shape=(root.shape[0], len(q))))
            signs.append(np.sign(values[kept]))
    root = sp.vstack(roots, "csr")
    return root[np.concatenate(signs) > 0], root[np.concatenate(signs) < 0]


def _convex(L: sp.csr_array, a: Vector, b: float) -> tuple[sp.csr_array, Vector]:
    """|Lx|^2 + a'x <= b. With a = 2 L'h, it is |Lx + h| <= sqrt(b + |h|^2), and otherwise a rotated cone."""
    from scipy.sparse.linalg import spsolve

    h = np.atleast_1d(spsolve(sp.csc_array(L @ L.T), L @ a / 2)) if a.any() else np.zeros(L.shape[0])
    rest = a - 2 * (L.T @ h)
    b += h @ h
    size = np.sqrt(abs(b))
    if (abs(rest) <= IN_RANGE * (abs(a) + 2 * (abs(L.T) @ abs(h)))).all():
        return sp.vstack([sp.csr_array((1, len(a))), L], "csr"), np.append(np.sign(b) * size, h)
    size = size or 1.0  # r = b - rest'x is the product of r / size and size
    sides = sp.csr_array(np.tile(-rest / (2 * size), (2, 1)))
    return sp.vstack([sides, L], "csr"), np.concatenate([[(b / size + size) / 2, (b / size - size) / 2], h])


def _as_written(L: Any, M: Any, a: Vector, b: float, lb: Vector, ub: Vector) -> tuple[sp.csr_array, Vector]:
    """|Lx|^2 - b <= (Mx)^2 is a cone if M is one row, b <= 0, and the bounds give Mx one sign."""
    for head in (M, -M) if M.shape[0] == 1 and b <= 0 and not a.any() else ():
        if head.data @ np.where(head.data > 0, lb[head.indices], ub[head.indices]) >= 0:
            K = sp.vstack([head, L, sp.csr_array((int(b < 0), len(a)))], "csr")
            return K, np.append(np.zeros(1 + L.shape[0]), [np.sqrt(-b)] if b else [])
    raise InputError(
        "is not convex: its products must be positive semidefinite under an upper limit, negative semidefinite over "
        "a lower one, or state a cone such as x^2 + y^2 - t^2 <= 0 with t >= 0"
    )
