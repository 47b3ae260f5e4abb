"""The problem (P), and a primal-dual point of it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.losses import LOSSES, Loss

Vector = np.ndarray
INFINITY = 1e20  # limits and bounds from here on are infinite, as in other solvers
LARGEST = 1e100  # products of larger coefficients overflow
MAX_SIZE = 2**31 - 2  # sparse indices have 32 bits


class Point(NamedTuple):
    """x, with the multipliers of the rows of A, the rows of C and the bounds."""

    x: Vector
    y: Vector
    v: Vector
    z: Vector


class Names(Sequence[str]):
    """Names that follow a rule. They are made when first needed, and solution files do without them."""

    def __init__(self, make: Callable[[], list[str]]) -> None:
        self._names = cache(make)

    def __getitem__(self, index: Any) -> Any:
        return self._names()[index]

    def __len__(self) -> int:
        return len(self._names())


@dataclass(frozen=True)
class Origin:
    """Where a problem came from, and how to speak of its solution in those terms."""

    input: str | None = None
    checksum: str | None = None
    model: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)
    variables: Sequence[str] | None = None
    rows: Sequence[str] | None = None
    outputs: Callable[[Vector], dict[str, Any]] | None = None
    why_infeasible: Callable[[], str] | None = None
    objection: Callable[[Vector], str] | None = None  # why the final x shows that the model has no minimiser, or ''
    coarser: Callable[[], tuple[Problem, Callable[[Point], Point]]] | None = None  # and the map from its points to ours

    def variable(self, j: int) -> str:
        return f"x{j}" if self.variables is None else self.variables[j]

    def row(self, i: int) -> str:
        return f"r{i}" if self.rows is None else self.rows[i]


class Concave(Protocol):
    """A concave term of the objective. Each of its tangents, which `slopes` identify, lies above it."""

    def value(self, x: Vector) -> float: ...

    def slopes(self, x: Vector, v: Vector | None = None) -> Vector:
        """Those of a tangent at x. The multipliers v of the hinges may break ties."""

    def tangent(self, slopes: Vector) -> tuple[Vector, float]:
        """Its gradient and its constant."""

    def admits(self, slopes: Vector) -> bool: ...


class Problem:
    """minimise    c0 + c'x + x'Qx/2 + sum_i ((Cx + d)_i)_+ + ||Dx||_1 + f(x)
    subject to  row_lower <= Ax <= row_upper,   lb <= x <= ub.

    Every member is optional, and scalars broadcast. `b` sets both row limits, `D` is the vector of l1 weights, and `Q`
    holds both triangles. With `maximize`, c0 + c'x + x'Qx/2 is maximised and the hinge and l1 terms remain costs; the
    attributes then hold the negated c0, c and Q. The arguments are never modified.

    `loss` names a smooth term f(x), a sum over the entries of t = Fx + F0: "squared" is w t^2/2, "logistic" is
    w log(1 + exp(-t)), and "poisson" is w log(w/t) - w + t.
    """

    def __init__(
        self,
        *,
        c: Any = None,
        c0: Any = 0.0,
        Q: Any = None,
        A: Any = None,
        b: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
        C: Any = None,
        d: Any = None,
        D: Any = None,
        lb: Any = None,
        ub: Any = None,
        maximize: bool = False,
        loss: str | None = None,
        F: Any = None,
        F0: Any = None,
        w: Any = None,
    ) -> None:
        Q, A, C, F = (None if M is None else as_matrix(name, M) for name, M in zip("QACF", (Q, A, C, F)))
        n = _count_variables([Q, A, C, F], [c, D, lb, ub])
        if b is not None and (row_lower is not None or row_upper is not None):
            raise InputError("give either b, or row_lower and row_upper, not both")
        limited = any(limit is not None for limit in (b, row_lower, row_upper))
        if A is not None and A.shape[0] and not limited:
            raise InputError("A has no right-hand side; give b, or row_lower and row_upper")

        self.maximize = bool(maximize)
        self.c0 = self.sign * float(_vector("c0", c0, 1, 0.0)[0])
        self.c = self.sign * _vector("c", c, n, 0.0)
        self.Q = sp.csr_array((n, n)) if Q is None else self.sign * _symmetric(sp.csr_array(Q), n)
        self.A = _with_columns("A", A, n)
        self.C = _with_columns("C", C, n)
        if b is not None:
            row_lower = row_upper = _vector("b", b, self.m, 0.0)
        self.row_lower = _limit("row_lower", row_lower, self.m, -np.inf)
        self.row_upper = _limit("row_upper", row_upper, self.m, np.inf)
        self.d = _vector("d", d, self.hinges, 0.0)
        self.D = _vector("D", D, n, 0.0)
        self.lb = _limit("lb", lb, n, -np.inf)
        self.ub = _limit("ub", ub, n, np.inf)
        self.F = _with_columns("F", F, n)
        self.loss = _loss(loss, self.F.shape[0], F0, w)
        self.concave: Concave | None = None
        self.origin = Origin()
        if (self.D < 0).any():
            raise InputError(f"D[{np.argmin(self.D)}] is negative; l1 weights below 0 are not convex")

    @property
    def n(self) -> int:
        return len(self.c)

    @property
    def m(self) -> int:
        return self.A.shape[0]

    @property
    def hinges(self) -> int:
        return self.C.shape[0]

    @property
    def sign(self) -> float:
        """Turns the minimised objective into the user's own."""
        return -1.0 if self.maximize else 1.0

    @property
    def size(self) -> dict[str, int]:
        return {"variables": self.n, "constraints": self.m, "hinges": self.hinges}

    def origin_point(self) -> Point:
        return Point(np.clip(0, self.lb, self.ub), np.zeros(self.m), np.zeros(self.hinges), np.zeros(self.n))

    def has_shape_of(self, point: Point) -> bool:
        return tuple(map(len, point[:3])) == (self.n, self.m, self.hinges)

    def require_shape(self, start: Point) -> None:
        if not self.has_shape_of(start):
            sizes = tuple(map(len, start))
            raise InputError(
                f"the warm start has {sizes[0]} variables, {sizes[1]} constraints and {sizes[2]} hinges, but the "
                f"problem has {self.n}, {self.m} and {self.hinges}; start from a solution of the same shape"
            )

    def majorant(self, slopes: Vector) -> Problem:
        """The convex problem in which a tangent replaces the concave term."""
        assert self.concave
        gradient, constant = self.concave.tangent(slopes)
        return self._with(c=self.c + gradient, c0=self.c0 + constant, concave=None)

    def _with(self, **members: Any) -> Problem:
        """A copy with some members replaced, unchecked."""
        other = copy.copy(self)
        vars(other).update(members)
        return other

    def __repr__(self) -> str:
        return f"Problem({self.n} variables, {self.m} constraints, {self.hinges} hinges)"


def _reals(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "biufO":
            return array.astype(float, order="C", copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers")


def _first_unfit(values: np.ndarray) -> int | None:
    """The flat position of the first value that is NaN, infinite or about to overflow."""
    if values.min(initial=0) >= -LARGEST and values.max(initial=0) <= LARGEST:
        return None
    return int(np.argmin(abs(values) <= LARGEST))


def _unfit(place: str, value: float) -> InputError:
    cause = "NaN" if np.isnan(value) else f"{value:g}"
    return InputError(f"{place} is {cause}; every coefficient must be a finite number below {LARGEST:g}")


def as_matrix(name: str, value: Any) -> Any:
    """A finite matrix, as a C-ordered array or in canonical CSR form with 32-bit indices."""
    if hasattr(value, "tdot"):  # one of our own operators
        return value
    if not sp.issparse(value):
        M = np.atleast_2d(_reals(name, value))
        if M.ndim > 2:
            raise InputError(f"{name} must be a matrix, but has {M.ndim} dimensions")
        if (k := _first_unfit(M)) is not None:
            raise _unfit(f"{name}[{k // M.shape[1]}, {k % M.shape[1]}]", M.flat[k])
        return M
    if max(*value.shape, value.nnz) > MAX_SIZE:
        raise InputError(f"{name} is too large: the limit is {MAX_SIZE} rows, columns and non-zeros")
    M = sp.csr_array(value.reshape(1, -1) if value.ndim == 1 else value)
    indices, indptr = (np.ascontiguousarray(part, np.int32) for part in (M.indices, M.indptr))
    try:
        M = sp.csr_array((_reals(name, M.data), indices, indptr), shape=M.shape)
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


def _count_variables(matrices: list[Any], vectors: list[Any]) -> int:
    sizes = [M.shape[1] for M in matrices if M is not None and M.shape[1]]
    sizes += [np.size(vector) for vector in vectors if vector is not None and np.ndim(vector)]
    if not any(sizes):
        raise InputError("the problem has no variables; give at least one of c, Q, A, C, D, lb and ub as an array")
    return next((size for size in sizes if size > 1), 1)


def _with_columns(name: str, M: Any, n: int) -> Any:
    if M is None or 0 in M.shape:
        return sp.csr_array((0, n))
    if M.shape[1] != n:
        raise InputError(f"{name} has {M.shape[1]} columns, but there are {n} variables")
    return M


def _loss(name: str | None, rows: int, offset: Any, weights: Any) -> Loss | None:
    if name is None and not rows:
        return None
    if name is None or not rows:
        raise InputError(f"a smooth term needs both the matrix F and the name of its loss: {', '.join(LOSSES)}")
    if name not in LOSSES:
        raise InputError(f"unknown loss {quoted(name)}; {suggestion(str(name), LOSSES)}")
    w = _vector("w", weights, rows, 1.0)
    if (w < 0).any():
        raise InputError(f"w[{np.argmin(w)}] is negative; a loss with such a weight is not convex")
    return LOSSES[name](w, _vector("F0", offset, rows, 0.0))


def _symmetric(Q: sp.csr_array, n: int) -> sp.csr_array:
    if Q.shape != (n, n):
        raise InputError(f"Q is {Q.shape[0]} x {Q.shape[1]}, but there are {n} variables")
    skew = (Q - Q.T).tocoo()
    if not skew.nnz:
        return Q
    root = np.sqrt(abs(Q.diagonal()))
    excess = abs(skew.data) - 1e-6 * root[skew.row] * root[skew.col]  # single precision passes as rounding
    if excess.max() <= 0:
        return sp.csr_array((Q + Q.T) / 2)
    if not (sp.triu(Q, 1).nnz and sp.tril(Q, -1).nnz):
        raise InputError("Q holds one triangle only; give the full symmetric matrix, Q + Q' - diag(Q)")
    i = skew.row[excess.argmax()]
    j = skew.col[excess.argmax()]
    raise InputError(f"Q is not symmetric: Q[{i}, {j}] = {Q[i, j]:g} but Q[{j}, {i}] = {Q[j, i]:g}; give (Q + Q')/2")


def _broadcast(name: str, value: Any, size: int, default: float) -> Vector:
    array = _reals(name, default if value is None else value)
    if array.size == 1:
        return np.full(size, array.item())
    if array.size != size or (size and max(array.shape) != size):
        raise InputError(f"{name} has shape {array.shape}, but must be a scalar or a vector of length {size}")
    return array.flatten()


def _vector(name: str, value: Any, size: int, default: float) -> Vector:
    vector = _broadcast(name, value, size, default)
    if (k := _first_unfit(vector)) is not None:
        raise _unfit(f"{name}[{k}]", vector[k])
    return vector


def _limit(name: str, value: Any, size: int, absent: float) -> Vector:
    vector = _broadcast(name, value, size, absent)
    outwards = vector * np.sign(absent)
    if not (outwards > -INFINITY).all():
        k = int(np.argmin(outwards > -INFINITY))
        raise InputError(f"{name}[{k}] is {'NaN' if np.isnan(vector[k]) else vector[k]}; write {absent} for no limit")
    vector[outwards >= INFINITY] = absent
    return vector
