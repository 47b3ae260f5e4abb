"""The problem (P) in HDF5 or MAT."""

from __future__ import annotations

import logging

import numpy as np

from pmmcli.errors import InputError, listing, quoted
from pmmcli.formats import containers
from pmmcli.formats.containers import Container
from pmmcli.linalg.matrix import Matrix
from pmmcli.problem import Origin, Problem

log = logging.getLogger(__name__)
MEMBERS = ("c", "c0", "Q", "A", "b", "row_lower", "row_upper", "C", "d", "D", "lb", "ub")


def read(file: Container, maximize: bool = False) -> Problem:
    containers.require_format(file, "pmm-problem", [1], optional=True)
    if unknown := [quoted(name) for name in file.names if name not in (*MEMBERS, "names")]:
        if not set(MEMBERS) & set(file.names):
            raise InputError(f"it holds {listing(unknown)}, but none of a problem's members: {', '.join(MEMBERS)}")
        log.warning("ignoring %s; a problem's members are %s", listing(unknown), ", ".join(MEMBERS))
    members = {name: value for name in MEMBERS if (value := file.get(name)) is not None and 0 not in np.shape(value)}
    sense = str(file.attribute("sense") or "min").lower()
    if not sense.startswith(("min", "max")):
        raise InputError(f"the attribute sense must be minimize or maximize, not {quoted(sense)}")
    problem = Problem(**members, maximize=maximize or sense.startswith("max"))
    if maximize and not sense.startswith("max") and (problem.hinges or problem.D.any()):
        raise InputError("maximising hinge or l1 terms is not convex; leave out --maximize")
    variables, rows = (file.group("names").texts(kind) for kind in ("variables", "rows"))
    if (variables is not None and len(variables) != problem.n) or (rows is not None and len(rows) != problem.m):
        raise InputError(f"names must hold {problem.n} variables and {problem.m} rows")
    return problem._with(origin=Origin(variables=variables, rows=rows))


def encode(problem: Problem) -> bytes:
    members = {name: getattr(problem, name) for name in MEMBERS if name != "b"}
    members |= {name: problem.sign * members[name] for name in ("c0", "c", "Q")}
    members |= {name: value.sparse().member() for name, value in members.items() if isinstance(value, Matrix)}
    attributes = {"format": "pmm-problem", "version": 1, "sense": "maximize" if problem.maximize else "minimize"}
    return containers.encode(attributes, members | {"names": names_of(problem.origin)})


def names_of(origin: Origin) -> dict[str, list[str]]:
    names = {"variables": origin.variables, "rows": origin.rows}
    return {kind: list(values) for kind, values in names.items() if values is not None}
