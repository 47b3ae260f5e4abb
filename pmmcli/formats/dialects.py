"""The members of a problem file under the names of other solvers: quadprog, linprog, OSQP and qpsolvers."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import as_matrix, as_reals
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.formats.containers import Container

log = logging.getLogger(__name__)
# Names that say part of an objective or a row, in any solver's words. Leaving one out would change the problem.
ESSENTIAL = re.compile(
    r"(?i)[a-hlpqru]|[abgh]_?(eq|ineq|ub|lb|in|l|u)|[lu]b[ax]?|[rcx]_?[lu]|b[lu][cx]|lhs|rhs|obj.*|cost|[ad]mat|[bd]vec"
    r"|lower|upper|bounds|lo|hi|intcon|integrality|vtype"
)


class Rows(NamedTuple):
    """The names of a matrix, and of its lower and upper limits."""

    matrix: str
    lower: str | None
    upper: str | None


class Dialect(NamedTuple):
    name: str
    marks: frozenset[str]  # any of which shows that a file is in it
    renamed: dict[str, str]
    rows: tuple[Rows, ...]
    meaning: str
    mirrors: bool = False  # whether one triangle stands for a symmetric matrix

    @property
    def members(self) -> set[str]:
        return {*self.renamed, *(name for rows in self.rows for name in rows if name)}


BOUNDS = {"lb": "lb", "ub": "ub"}
DIALECTS = (
    Dialect(
        "quadprog",
        frozenset({"H", "f", "Aeq", "Aineq"}),
        {"H": "Q", "f": "c"} | BOUNDS,
        (Rows("A", None, "b"), Rows("Aineq", None, "bineq"), Rows("Aeq", "beq", "beq")),
        "A x <= b and Aeq x = beq",
    ),
    Dialect(
        "OSQP", frozenset({"l", "u"}), {"P": "Q", "q": "c", "r": "c0"}, (Rows("A", "l", "u"),), "l <= A x <= u", True
    ),
    Dialect(
        "qpsolvers",
        frozenset({"P", "q", "G"}),
        {"P": "Q", "q": "c"} | BOUNDS,
        (Rows("G", None, "h"), Rows("A", "b", "b")),
        "G x <= h and A x = b",
    ),
)


def members_of(file: Container, own: Collection[str], others: Collection[str]) -> dict[str, Any]:
    """The arguments of Problem. `own` are our names for them, and `others` are members that the caller reads."""
    present = set(file.names) - set(others)
    is_ours = file.attribute("format") is not None or {"c", "Q"} & present
    dialect = None if is_ours else next((dialect for dialect in DIALECTS if dialect.marks & present), None)
    known = dialect.members if dialect else set(own)
    names = ", ".join(sorted(known) if dialect else own)
    unknown = sorted(present - known)
    if unknown and not (known & present):
        raise InputError(f"it holds {listing(map(quoted, unknown))}, but none of a problem's members: {names}")
    if essential := [name for name in unknown if ESSENTIAL.fullmatch(name) and _filled(file, name) is not None]:
        cause = f"{listing(map(quoted, essential))} would have to be ignored, and may be part of the problem"
        raise InputError(f"{cause}; rename or remove them. The members here are {names}")
    if unknown:
        log.warning("ignoring %s; a problem's members are %s", listing(map(quoted, unknown)), names)
    members = {name: value for name in known if (value := _filled(file, name)) is not None}
    return _translated(members, dialect) if dialect else members


def _filled(file: Container, name: str) -> Any:
    value = file.get(name)
    return None if value is None or 0 in np.shape(value) else value


def _translated(members: dict[str, Any], dialect: Dialect) -> dict[str, Any]:
    log.warning("the members are named as for %s, so the rows are %s", dialect.name, dialect.meaning)
    ours = {new: members[old] for old, new in dialect.renamed.items() if old in members}
    if dialect.mirrors and "Q" in ours and (Q := sp.csr_array(as_matrix("P", ours["Q"]))).shape[0] == Q.shape[1]:
        ours["Q"] = Q if sp.tril(Q, -1).nnz else Q + sp.triu(Q, 1).T
    if dialect.name == "quadprog" and np.size(ours.get("c", 0)) > 1:
        for name in (name for name in BOUNDS if name in ours and np.size(ours[name]) == 1):
            log.warning("%s is one number, and bounds every variable; in MATLAB it would bound only the first", name)
    blocks = [block for rows in dialect.rows if (block := _block(members, rows))]
    if len({block[0].shape[1] for block in blocks}) > 1:
        raise InputError("the matrices of the rows differ in their numbers of columns")
    if blocks:
        matrices, lower, upper = zip(*blocks)
        ours |= {"A": sp.vstack(matrices, "csr"), "row_lower": np.hstack(lower), "row_upper": np.hstack(upper)}
    return ours


def _block(members: dict[str, Any], rows: Rows) -> tuple[Any, Any, Any] | None:
    given = [name for name in rows[1:] if name in members]
    if (rows.matrix in members) != bool(given):
        raise InputError(f"{rows.matrix} and {rows.upper} go together, but only one of them is there")
    if not given:
        return None
    M = members[rows.matrix]
    M = sp.csr_array(as_matrix(rows.matrix, M if sp.issparse(M) else np.atleast_2d(M)))
    limits = []
    for name, default in ((rows.lower, -np.inf), (rows.upper, np.inf)):
        limit = as_reals(name, members[name]).ravel() if name and name in members else np.full(M.shape[0], default)
        if len(limit) != M.shape[0]:
            raise InputError(f"{name} has {len(limit)} entries, but {rows.matrix} has {M.shape[0]} rows")
        limits.append(limit)
    return M, limits[0], limits[1]
