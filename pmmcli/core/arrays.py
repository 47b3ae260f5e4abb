"""The checks on arrays that users hand in. Each error names its argument."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError

Vector = np.ndarray
INFINITY = 1e20  # limits and bounds from here on are infinite, as in other solvers
LARGEST = 1e100  # products of larger coefficients overflow
MAX_SIZE = 2**31 - 2  # sparse indices have 32 bits
CROSSING = 1e-14  # limits that cross by this share of their size meet
DUST = 1e-25  # and so do those that cross by this much
SINGLE_PRECISION = 1e-6  # an asymmetry of Q below this is rounding


def as_reals(name: str, value: Any, order: Literal["C", "K"] = "C") -> np.ndarray:
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "biufO":
            return array.astype(float, order=order, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers")


def as_matrix(name: str, value: Any) -> Any:
    """A finite matrix, as a C-ordered array or in canonical CSR form with 32-bit indices."""
    if hasattr(value, "tdot"):  # one of our own operators
        return value
    if sp.issparse(value):
        return _as_csr(name, value)
    M = np.atleast_2d(as_reals(name, value))
    if M.ndim > 2:
        raise InputError(f"{name} must be a matrix, but has {M.ndim} dimensions")
    if (k := _first_unfit(M)) is not None:
        raise _unfit(f"{name}[{k // M.shape[1]}, {k % M.shape[1]}]", M.flat[k])
    return M


def _as_csr(name: str, value: Any) -> sp.csr_array:
    if max(*value.shape, value.nnz) > MAX_SIZE:
        raise InputError(f"{name} is too large: the limit is {MAX_SIZE} rows, columns and non-zeros")
    M = sp.csr_array(value.reshape(1, -1) if value.ndim == 1 else value)
    indices, indptr = (np.ascontiguousarray(part, np.int32) for part in (M.indices, M.indptr))
    try:
        M = sp.csr_array((as_reals(name, M.data), indices, indptr), shape=M.shape)
        M.check_format()
    except ValueError as error:
        raise InputError(f"{name} is not a valid sparse matrix: {error}") from None
    if not (M.has_canonical_format and M.data.all()):
        M = M.copy()
        M.sum_duplicates()
        M.eliminate_zeros()
    if (k := _first_unfit(M.data)) is not None:
        raise _unfit(f"{name}[{np.searchsorted(M.indptr, k, 'right') - 1}, {M.indices[k]}]", M.data[k])
    return M


def as_symmetric(Q: Any, n: int) -> sp.csr_array:
    """From an array or a CSR matrix, as `as_matrix` gives them."""
    if Q.shape != (n, n):
        raise InputError(f"Q is {Q.shape[0]} x {Q.shape[1]}, but there are {n} variables")
    if isinstance(Q, np.ndarray):
        if np.array_equal(Q, Q.T):
            return _compressed(Q)
        root = np.sqrt(SINGLE_PRECISION * abs(Q.diagonal()))
        if (abs(Q - Q.T) <= np.outer(root, root)).all():
            return _compressed((Q + Q.T) / 2)
    Q = sp.csr_array(Q)
    skew = (Q - Q.T).tocoo()
    if not skew.nnz:
        return Q
    root = np.sqrt(abs(Q.diagonal()))
    excess = abs(skew.data) - SINGLE_PRECISION * root[skew.row] * root[skew.col]
    if excess.max() <= 0:
        return sp.csr_array((Q + Q.T) / 2)
    if not (sp.triu(Q, 1).nnz and sp.tril(Q, -1).nnz):
        raise InputError("Q holds one triangle only; give the full symmetric matrix, Q + Q' - diag(Q)")
    i = skew.row[excess.argmax()]
    j = skew.col[excess.argmax()]
    raise InputError(f"Q is not symmetric: Q[{i}, {j}] = {Q[i, j]:g} but Q[{j}, {i}] = {Q[j, i]:g}; give (Q + Q')/2")


def _compressed(M: np.ndarray) -> sp.csr_array:
    """SciPy goes through coordinates, which takes several times as long where few entries are zero."""
    is_entry = M != 0
    columns = np.broadcast_to(np.arange(M.shape[1], dtype=np.int32), M.shape)
    starts = np.append(0, np.count_nonzero(is_entry, axis=1).cumsum())
    return sp.csr_array((M[is_entry], columns[is_entry], starts.astype(np.int32)), shape=M.shape)


def as_vector(name: str, value: Any, size: int, default: float = 0.0) -> Vector:
    """A finite vector. A scalar is repeated."""
    vector = _broadcast(name, value, size, default)
    if (k := _first_unfit(vector)) is not None:
        raise _unfit(f"{name}[{k}]", vector[k])
    return vector


def as_weights(name: str, value: Any, size: int, default: float = 0.0) -> Vector:
    weights = as_vector(name, value, size, default)
    if (weights < 0).any():
        raise InputError(f"{name}[{np.argmin(weights)}] is negative; a term with such a weight is not convex")
    return weights


def as_limits(name: str, value: Any, size: int, absent: float) -> Vector:
    """Lower or upper limits; `absent` is the infinity that stands for none."""
    vector = _broadcast(name, value, size, absent)
    outwards = vector * np.sign(absent)
    if not (outwards > -INFINITY).all():
        k = int(np.argmin(outwards > -INFINITY))
        raise InputError(f"{name}[{k}] is {'NaN' if np.isnan(vector[k]) else vector[k]}; write {absent} for no limit")
    vector[outwards >= INFINITY] = absent
    return vector


def met(lower: Vector, upper: Vector) -> Vector:
    """The lower limits, each moved to its upper if rounding or dust alone puts it above."""
    if not (is_crossed := lower > upper).any():
        return lower
    sizes = np.maximum(abs(lower), abs(upper))
    return np.where(is_crossed & (lower - upper <= CROSSING * sizes + DUST), upper, lower)


def clip(values: Vector | float, lower: Vector | float, upper: Vector | float) -> Vector:
    return np.minimum(np.maximum(values, lower), upper)  # np.clip has several times the overhead


def _broadcast(name: str, value: Any, size: int, default: float) -> Vector:
    array = as_reals(name, default if value is None else value)
    if array.size == 1:
        return np.full(size, array.item())
    if array.size != size or (size and max(array.shape) != size):
        raise InputError(f"{name} has shape {array.shape}, but must be a scalar or a vector of length {size}")
    return array.flatten()


def _first_unfit(values: np.ndarray) -> int | None:
    """The flat position of the first value that is NaN, infinite or about to overflow."""
    return None if is_below(values, LARGEST) else int(np.argmin(abs(values) <= LARGEST))


def is_below(values: np.ndarray, bound: float) -> bool:
    """Whether no magnitude exceeds the bound, and none is NaN. The sum of the squares usually tells in one pass."""
    flat = values.ravel("K")
    return bool(np.einsum("i,i", flat, flat) <= bound**2 or (flat.min() >= -bound and flat.max() <= bound))


def _unfit(place: str, value: float) -> InputError:
    cause = "NaN" if np.isnan(value) else f"{value:g}"
    return InputError(f"{place} is {cause}; every coefficient must be a finite number below {LARGEST:g}")


def largest_marked(sizes: Vector, count: int) -> Vector:
    """1 at the largest, and 0 elsewhere."""
    marks = np.zeros(len(sizes))
    marks[np.argsort(-sizes, kind="stable")[:count]] = 1
    return marks


def count(values: Vector) -> int:
    """Of the entries that are true, or not zero."""
    return int(np.count_nonzero(values))


def as_block_sizes(name: str, value: Any, rows: int) -> Vector:
    """One number serves every block, and None means one block."""
    if value is None:
        return np.array([rows])
    sizes = as_vector(name, value, int(np.size(np.asarray(value, object))))
    if not ((sizes >= 1) & (sizes == sizes.round())).all():
        raise InputError(f"{name} must hold the size of each block, a whole number from 1")
    if len(sizes) == 1 and rows % sizes[0] == 0:
        sizes = np.full(int(rows // sizes[0]), sizes[0])
    if sizes.sum() != rows:
        raise InputError(f"the blocks of {name} have {sizes.sum():.0f} rows in all, but their matrix has {rows}")
    return sizes.astype(np.intp)
