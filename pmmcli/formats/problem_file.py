"""The problem (P) in HDF5, MAT or .npz."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.arrays import as_limits, as_weights
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.origin import Names, Origin
from pmmcli.core.problem import Problem, cones_of
from pmmcli.core.terms import HingeTerms
from pmmcli.formats import containers, dialects
from pmmcli.formats.arrays import real_array
from pmmcli.formats.containers import Container
from pmmcli.formats.plain_form import plain_form
from pmmcli.linalg.convolution import Convolution
from pmmcli.linalg.matrix import Matrix, view

MEMBERS = ("c", "c0", "Q", "A", "b", "row_lower", "row_upper", "C", "d", "L", "L0", "D", "lb", "ub", "F", "F0", "w")
GROUPS = ("N", "N0", "norms", "K", "K0", "cones")  # from version 3
SHAPES = ("v_lower", "v_upper", "softness")  # of terms other than (t)_+, from version 2
MOST_RULED_NAMES = 10**5


def read(file: Container, maximize: bool = False) -> Problem:
    containers.require_format(file, "pmm-problem", [1, 2, 3], optional=True)
    members = dialects.members_of(file, (*MEMBERS, *GROUPS), (*SHAPES, "names", "kernel", "sense", "loss"))
    sense = str(file.setting("sense") or "min").lower()
    if not sense.startswith(("min", "max")):
        raise InputError(f"the attribute sense must be minimize or maximize, not {quoted(sense)}")
    if (kernel := file.get("kernel")) is not None:
        members["F"] = _convolution(kernel, file.attribute("grid"))
    problem = Problem(**members, loss=file.setting("loss"), maximize=maximize or sense.startswith("max"))
    if maximize and not sense.startswith("max") and (problem.terms.width.any() or problem.D.any() or problem.loss):
        raise InputError("maximising hinge, l1, norm or loss terms is not convex; leave out --maximize")
    variables, rows, cones = (file.group("names").texts(kind) for kind in ("variables", "rows", "cones"))
    if (variables is not None and len(variables) != problem.n) or (rows is not None and len(rows) != problem.m):
        raise InputError(f"names must hold {problem.n} variables and {problem.m} rows")
    if cones is not None and len(cones) != problem.size.get("cones", 0):
        raise InputError("names must hold one name for each cone, or none")
    problem.origin = Origin(variables=variables, rows=rows, cones=cones)
    if set(SHAPES) & set(file.names):
        problem.terms = _terms(file, problem)
    return problem


def _terms(file: Container, problem: Problem) -> HingeTerms:
    if "L" in file.names:
        raise InputError(f"give either L, or {', '.join(SHAPES)}, not both")
    count = problem.hinges - problem._rows_after_C
    lo = as_limits("v_lower", file.get("v_lower") if "v_lower" in file.names else 0, count, -np.inf)
    hi = as_limits("v_upper", file.get("v_upper") if "v_upper" in file.names else 1, count, np.inf)
    softness = as_weights("softness", file.get("softness"), count)
    if not ((lo <= 0) & (hi >= 0) & (lo < hi) & ((hi - lo < np.inf) | (softness > 0))).all():
        raise InputError("each hinge needs v_lower <= 0 <= v_upper, not both 0, and a softness if one is infinite")
    return HingeTerms.joined([HingeTerms(lo, hi, softness), problem.terms.take(slice(count, None))])


def _convolution(kernel: Any, grid: Any) -> Convolution:
    kernel = real_array("kernel", kernel)
    grid = tuple(int(side) for side in np.ravel(grid if grid is not None else ()))
    fits = len(grid) == kernel.ndim > 0 and min(grid) > 0 and np.prod(grid, dtype=float) <= containers.MAX_DIMENSION
    if not (fits and 0 <= kernel.min() <= kernel.max() < np.inf):
        raise InputError("kernel must be finite and non-negative, and the attribute grid must give the image's shape")
    return Convolution(kernel, grid)


def encode(problem: Problem) -> bytes:
    if problem.structure.extension:  # the format holds (P) only
        problem = plain_form(problem)
    members = {name: getattr(problem, name) for name in MEMBERS if name not in ("b", "L", "L0", "F", "F0", "w")}
    members |= {name: problem.sign * members[name] for name in ("c0", "c", "Q")}
    attributes = {"format": "pmm-problem", "version": 1, "sense": "maximize" if problem.maximize else "minimize"}
    boxes = np.flatnonzero(problem.terms.is_box)
    members |= {"C": _stored(view(problem.C).take_rows(boxes)), "d": problem.d[boxes]}
    terms = problem.terms.take(boxes)
    if not terms.is_plain:  # a release that does not know these members must not solve the file without them
        members |= dict(zip(SHAPES, (terms.lo, terms.hi, terms.softness)))
        attributes["version"] = 2
    if problem.terms.groups:
        members |= _norms(problem) | cones_of(problem)
        attributes["version"] = 3
    if problem.loss:
        members |= {"F0": problem.loss.offset, "w": problem.loss.w}
        members |= {"kernel": problem.F.kernel} if isinstance(problem.F, Convolution) else {"F": _stored(problem.F)}
        attributes |= {"loss": problem.loss.name, "grid": getattr(problem.F, "grid", None)}
    return containers.encode(attributes, members | {"names": names_of(problem.origin, problem.n)})


def _norms(problem: Problem) -> dict[str, Any]:
    """Outside presolve, every norm has the weight 1."""
    groups = problem.terms.groups
    if not len(rows := np.setdiff1d(groups.rows, groups.cone_rows)):
        return {}
    return {
        "N": _stored(view(problem.C).take_rows(rows)),
        "N0": problem.d[rows],
        "norms": groups.sizes[~groups.is_cone],
    }


def _stored(M: Any) -> Any:
    if not isinstance(M, Matrix):
        return M
    return M.sparse().to_scipy() if M.is_sparse else M.dense()


def names_of(origin: Origin, size: int = 0) -> dict[str, list[str]]:
    """A problem of a large `size` goes without the names that follow a rule."""
    names = {"variables": origin.variables, "rows": origin.rows, "cones": origin.cones}
    wanted = {
        kind: values for kind, values in names.items() if size <= MOST_RULED_NAMES or not isinstance(values, Names)
    }
    return {kind: list(values) for kind, values in wanted.items() if values is not None}
