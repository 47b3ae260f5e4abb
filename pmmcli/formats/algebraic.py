"""What the MPS and LP formats share."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, listing
from pmmcli.core.problem import Problem

LONGEST_NAME = 230  # GLPK takes 255 characters, and a repeated name gets a number


def integers_refused(variables: Sequence[str], lines: Mapping[int, int]) -> InputError:
    """`lines` has the line that makes each of its columns discrete."""
    cause = f"integer or semi-continuous variables are not supported: {listing(variables[j] for j in sorted(lines))}"
    return InputError(f"{cause}; --relax-integers solves the relaxation", line=min(lines.values()))


def repeated_bounds(lines: Sequence[int]) -> str:
    return f"a bound is repeated with another value, and the later one holds: line {listing(lines)}"


def legal_names(names: Iterable[str], illegal: re.Pattern[str], keywords: Collection[str]) -> list[str]:
    """Distinct names, with an underscore for whatever is `illegal`, that are no keywords in any letter case."""
    reserved = {keyword.upper() for keyword in keywords}
    taken: dict[str, None] = {}
    for k, name in enumerate(names):
        name = illegal.sub("_", name[:LONGEST_NAME])
        while name in taken or name.upper() in reserved:
            name += f"_{k}"
        taken[name] = None
    return list(taken)


def split_rows(problem: Problem, chosen: Vector) -> tuple[list[str], Any, Vector, Vector]:
    """The names, the matrix and the limits, where each chosen row leaves its upper limit to a copy at the end."""
    twice = np.flatnonzero(chosen)
    lower = np.append(problem.row_lower, np.full(len(twice), -np.inf))
    upper = np.append(np.where(chosen, np.inf, problem.row_upper), problem.row_upper[twice])
    names = [*map(problem.origin.row, [*range(problem.m), *twice.tolist()])]
    return names, sp.vstack([problem.A, problem.A[twice]], "csr"), lower, upper
