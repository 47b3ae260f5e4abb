"""The problem (P)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from pmmcli.core._groups import Kind
from pmmcli.core.arrays import Vector, as_block_sizes, as_limits, as_matrix, as_symmetric, as_vector, as_weights, met
from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.losses import LOSSES, Loss
from pmmcli.core.origin import ModelHooks, Origin
from pmmcli.core.point import Point
from pmmcli.core.structure import Structure
from pmmcli.core.terms import HingeTerms

MATRICES = "QACLFNK"
VECTORS = ("c", "c0", "b", "row_lower", "row_upper", "d", "D", "lb", "ub")


class Concave(Protocol):
    """Minus the `count` largest of some terms of the objective. `slopes` say which a convex majorant leaves out."""

    @property
    def count(self) -> int: ...

    def slopes(self, x: Vector, v: Vector | None = None) -> Vector:
        """Those of the majorant that touches the objective at x. The multipliers v of the hinges may break ties."""

    def majorant(self, convex: Problem, slopes: Vector) -> Problem:
        """From the problem without this term."""

    def excess(self, x: Vector, slopes: Vector) -> float:
        """Of that majorant over the objective."""

    def admits(self, slopes: Vector) -> bool: ...

    def guesses(self) -> list[Vector]:
        """Slopes whose majorants may give a better start than the origin."""

    def completed(self, point: Point) -> Point:
        """With the best values of the variables that only serve to state the objective."""


class Problem:
    """A convex problem with hinges, l1 terms, norms and second-order cones:

        minimise    c0 + c'x + x'Qx/2 + sum_i ((Cx + d)_i)_+ + ||Lx + L0||_1 + ||Dx||_1 + f(Fx + F0)
                    + the Euclidean norm of each block of Nx + N0
        subject to  row_lower <= Ax <= row_upper,   lb <= x <= ub,   ||t[1:]|| <= t[0] for each block t of Kx + K0.

    Every argument is optional, so long as one of them fixes the number of variables. A matrix is a NumPy array or a
    SciPy sparse matrix, and a scalar stands for a constant vector. The arguments are never modified.

    Args:
        c, c0: The linear cost and the constant.
        Q: The quadratic term, with both triangles. It must be positive semidefinite.
        A: The rows.
        b: The right-hand side of rows that are all equalities.
        row_lower, row_upper: The limits of the rows, in place of `b`. From 1e20 on, a limit is infinite.
        C, d: The hinges.
        L, L0: The absolute values.
        N, N0, norms: The norms, and the size of each block. One number serves every block; by default there is one.
        K, K0, cones: The cones, likewise. In the attributes `C` and `d` and in a result's `v`, the rows of L, N and K
            follow those of C, in that order.
        D: The l1 weight of each variable.
        lb, ub: The bounds. Variables are free by default.
        maximize: Maximise c0 + c'x + x'Qx/2 less the other terms. The attributes then hold the negated c0, c and Q.
        loss: The smooth term f, a sum over the entries of t = Fx + F0. "squared" is w t^2/2, "logistic" is
            w log(1 + exp(-t)), "exponential" is w exp(-t), and "poisson" is w log(w/t) - w + t for t >= 0.
        F, F0, w: The data of that loss. w is 1 by default.

    Raises:
        InputError: An argument has the wrong shape or type, or is not finite. The message names it.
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
        L: Any = None,
        L0: Any = None,
        D: Any = None,
        lb: Any = None,
        ub: Any = None,
        maximize: bool = False,
        loss: str | None = None,
        F: Any = None,
        F0: Any = None,
        w: Any = None,
        N: Any = None,
        N0: Any = None,
        norms: Any = None,
        K: Any = None,
        K0: Any = None,
        cones: Any = None,
    ) -> None:
        matrices = [None if M is None else as_matrix(name, M) for name, M in zip(MATRICES, (Q, A, C, L, F, N, K))]
        Q, A, C, L, F, N, K = matrices
        n = _count_variables(matrices, [c, D, lb, ub])
        _require_companions("A", A, b=b, row_lower=row_lower, row_upper=row_upper)
        _require_companions("C", C, d=d)
        _require_companions("L", L, L0=L0)
        _require_companions("F", F, F0=F0, w=w)
        _require_companions("N", N, N0=N0, norms=norms)
        _require_companions("K", K, K0=K0, cones=cones)
        if A is not None and A.shape[0] and b is None and row_lower is None and row_upper is None:
            raise InputError("A has no right-hand side; give b, or row_lower and row_upper")

        self.maximize = bool(maximize)
        self.c0 = self.sign * float(as_vector("c0", c0, 1)[0])
        self.c = self.sign * as_vector("c", c, n)
        self.Q = sp.csr_array((n, n)) if Q is None else self.sign * as_symmetric(Q, n)
        self.D = as_weights("D", D, n)
        self.lb = as_limits("lb", lb, n, -np.inf)
        self.ub = as_limits("ub", ub, n, np.inf)

        self.A = _with_columns("A", A, n)
        row_lower, row_upper = _row_limits(b, row_lower, row_upper, self.m)
        self.row_lower = as_limits("row_lower", row_lower, self.m, -np.inf)
        self.row_upper = as_limits("row_upper", row_upper, self.m, np.inf)

        self.lb = met(self.lb, self.ub)
        self.row_lower = met(self.row_lower, self.row_upper)

        C, L, N, K = parts = [_with_columns(name, M, n) for name, M in zip("CLNK", (C, L, N, K))]
        self.C = _above(parts)
        self._rows_after_C = self.hinges - C.shape[0]
        offsets = zip(("d", "L0", "N0", "K0"), (d, L0, N0, K0), parts)
        self.d = np.concatenate([as_vector(name, offset, M.shape[0]) for name, offset, M in offsets])
        terms = [HingeTerms.of(C.shape[0]), HingeTerms.of(L.shape[0], -1.0, 1.0)]
        for kind, name, sizes, M in (Kind.NORM, "norms", norms, N), (Kind.CONE, "cones", cones, K):
            terms += [HingeTerms.grouped(kind, as_block_sizes(name, sizes, M.shape[0]))] if M.shape[0] else []
        self.terms = HingeTerms.joined(terms)

        self.F = _with_columns("F", F, n)
        self.loss = _loss(loss, self.F.shape[0], F0, w)
        self.concave: Concave | None = None
        self.l1_rates: dict[str, Vector] = {}  # of D, in each parameter above 0 on which nothing else depends
        self.structure = Structure()
        self.hooks = ModelHooks()
        self.origin = Origin()

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.c)

    @property
    def m(self) -> int:
        """The number of rows of A."""
        return self.A.shape[0]

    @property
    def hinges(self) -> int:
        """The number of rows of C, L, N and K."""
        return self.C.shape[0]

    @property
    def sign(self) -> float:
        """Turns the minimised objective into the user's own."""
        return -1.0 if self.maximize else 1.0

    @property
    def size(self) -> dict[str, int]:
        size = {"variables": self.n, "constraints": self.m, "hinges": self.hinges}
        if groups := self.terms.groups:
            cones = int(groups.is_cone.sum())
            size |= {"hinges": self.hinges - len(groups.rows), "norms": len(groups) - cones, "cones": cones}
        return size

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
        """A convex problem whose objective lies above ours."""
        assert self.concave
        return self.concave.majorant(self._with(concave=None), slopes)

    def _with(self, **members: Any) -> Problem:
        """A copy with some members replaced, unchecked."""
        other = object.__new__(Problem)
        vars(other).update(vars(self), **members)
        return other

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{count} {name}' for name, count in self.size.items())})"


def updated(problem: Problem, vectors: dict[str, Any]) -> Problem:
    """A copy with some of its VECTORS replaced, each checked as `Problem` checks it."""
    for name in vectors.keys() - VECTORS:
        remedy = "a new matrix needs a new Problem" if name in MATRICES else suggestion(name, VECTORS)
        raise InputError(f"cannot update {quoted(name)}; {remedy}")
    given = {name: value for name, value in vectors.items() if value is not None}
    if (b := given.pop("b", None)) is not None:
        limits = _row_limits(b, given.get("row_lower"), given.get("row_upper"), problem.m)
        given |= dict(zip(("row_lower", "row_upper"), limits))
    structure = problem.structure
    if "c" in given and structure.is_bounded_below:
        structure = replace(structure, is_bounded_below=False)
    new = problem._with(structure=structure, **{name: _checked(problem, name, value) for name, value in given.items()})
    if given.keys().isdisjoint(("lb", "ub", "row_lower", "row_upper")):
        return new
    return new._with(lb=met(new.lb, new.ub), row_lower=met(new.row_lower, new.row_upper))


def with_rows(problem: Problem, A: Any, lower: Vector, upper: Vector | float, names: Sequence[str]) -> Problem:
    """With further rows after its own. The names are those of all."""
    return problem._with(
        A=as_matrix("A", sp.vstack([sp.csr_array(problem.A), A], format="csr")),
        row_lower=np.append(problem.row_lower, lower),
        row_upper=np.append(problem.row_upper, np.broadcast_to(upper, len(lower))),
        origin=replace(problem.origin, rows=names),
    )


def cones_of(problem: Problem) -> dict[str, Any]:
    """The arguments K, K0 and cones that give its cones."""
    groups = problem.terms.groups
    if not len(rows := groups.cone_rows):
        return {}
    K = problem.C.take_rows(rows).to_scipy() if hasattr(problem.C, "tdot") else problem.C[rows]
    return {"K": K, "K0": problem.d[rows], "cones": groups.sizes[groups.is_cone]}


def with_cones(problem: Problem, **cones: Any) -> Problem:
    """A problem without hinges, given K, K0 and cones."""
    other = Problem(**cones)
    return problem._with(C=other.C, d=other.d, terms=other.terms, _rows_after_C=other.hinges)


def _checked(problem: Problem, name: str, value: Any) -> Any:
    if name == "c":
        return problem.sign * as_vector(name, value, problem.n)
    if name == "c0":
        return problem.sign * float(as_vector(name, value, 1)[0])
    if name == "d":
        own = problem.hinges - problem._rows_after_C
        return np.concatenate([as_vector(name, value, own), problem.d[own:]])
    if name == "D":
        return as_weights(name, value, problem.n)
    size = problem.m if name.startswith("row") else problem.n
    return as_limits(name, value, size, -np.inf if name in ("row_lower", "lb") else np.inf)


def _count_variables(matrices: list[Any], vectors: list[Any]) -> int:
    sizes = [M.shape[1] for M in matrices if M is not None and M.shape[1]]
    sizes += [_length(vector) for vector in vectors if vector is not None]
    if not any(sizes):
        raise InputError("the problem has no variables; give at least one of c, Q, A, C, D, lb and ub as an array")
    return next((size for size in sizes if size > 1), 1)


def _length(vector: Any) -> int:
    """0 for a scalar. What is no array at all is refused later, by its name."""
    try:
        return int(np.prod(np.shape(vector))) if np.ndim(vector) else 0
    except ValueError:
        return len(vector)


def _require_companions(name: str, M: Any, **vectors: Any) -> None:
    """A vector without its matrix would be ignored."""
    for vector, value in vectors.items():
        if M is None and value is not None and (_length(value) or (np.ndim(value) == 0 and vector == "b")):
            raise InputError(f"{vector} is given, but its matrix {name} is not; give {name} too, or leave {vector} out")


def _row_limits(b: Any, lower: Any, upper: Any, m: int) -> tuple[Any, Any]:
    if b is None:
        return lower, upper
    if lower is not None or upper is not None:
        raise InputError("give either b, or row_lower and row_upper, not both")
    b = as_vector("b", b, m)
    return b, b


def _with_columns(name: str, M: Any, n: int) -> Any:
    if M is None or 0 in M.shape:
        return sp.csr_array((0, n))
    if M.shape[1] != n:
        raise InputError(f"{name} has {M.shape[1]} columns, but there are {n} variables")
    return M


def _above(parts: list[Any]) -> Any:
    first, *others = parts = [M for M in parts if M.shape[0]] or parts[:1]
    if not others:
        return first
    return as_matrix(
        "C", sp.vstack([sp.csr_array(first), *others]) if any(map(sp.issparse, parts)) else np.vstack(parts)
    )


def _loss(name: str | None, rows: int, offset: Any, weights: Any) -> Loss | None:
    if name is None and not rows:
        return None
    if name is None or not rows:
        raise InputError(f"a smooth term needs both the matrix F and the name of its loss: {', '.join(LOSSES)}")
    if not isinstance(name, str) or name not in LOSSES:
        raise InputError(f"unknown loss {quoted(name)}; {suggestion(str(name), LOSSES)}")
    return LOSSES[name](as_weights("w", weights, rows, 1.0), as_vector("F0", offset, rows))
