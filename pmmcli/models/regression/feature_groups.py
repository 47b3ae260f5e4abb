"""The groups of a group lasso, and the default path of its weight."""

from __future__ import annotations

import csv
import logging
import re
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Groups, Samples
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.matching import count_rows, places_of, with_members_first
from pmmcli.linalg.matrix import view
from pmmcli.models.l1_path import FALLBACK, MARGIN, PATH_DEPTH
from pmmcli.models.model import Build, Solve

log = logging.getLogger(__name__)
# A basis function or a level, in the name of a formula's column
MEMBER = re.compile(r"(?:\[\d+\]|=(?:[^:()]|\([^()]*\))*)(?=:|$)")


def group_numbers(given: Groups | str | None, names: Sequence[str], samples: Samples) -> Vector:
    """The group of each feature, from 0."""
    labels: list[object] = [*_terms(names, samples)]
    if isinstance(given, str):
        labels = [label.strip() for label in next(csv.reader([given.removesuffix(",")], skipinitialspace=True))]
    elif given:
        labels = _by_name(given, names, _terms(names, samples), bool(samples.names))
    if len(labels) != len(names):
        cause = f"feature_groups needs {len(names)} labels, one for each feature, but has {len(labels)}"
        raise InputError(f"{cause}; the features are {listing(names)}", key="feature_groups")
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(label for label in labels if isinstance(label, str) and given):
        if (first := spellings.setdefault(normalize("NFKC", label).casefold().rstrip("."), label)) != label:
            log.warning(
                "in feature_groups, %s and %s are two groups; if not, spell them alike", *map(quoted, (first, label))
            )
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.intp)


def _terms(names: Sequence[str], samples: Samples) -> list[str]:
    """What each feature is part of: its category, its term of the formula, or else itself."""
    if (roles := samples.roles) is None:
        return list(names)
    if roles.formula:
        return [MEMBER.sub("", name) for name in names]
    categories = [roles.columns[j] for j in roles.places("category")]
    owners = {f"{column.name}={level}": column.name for column in categories for level in column.levels}
    return [owners.get(name, name) for name in names]


def _by_name(given: Groups, names: Sequence[str], terms: list[str], are_own: bool) -> list[object]:
    """A table may name a feature or its whole term. A first row that names neither is a header."""
    keys = [key for key, _ in given.rows]
    is_unnamed = count_rows(keys) or not (are_own or given.source)
    if is_unnamed and all(row is None for row in places_of(keys, [*names, *terms])):
        if not count_rows(keys):
            log.warning("feature_groups has names, such as %s, but the data has none, so it goes by position", keys[0])
        return [own[0] for _, own in given.rows]
    given = with_members_first("feature_groups", given, [*dict.fromkeys([*names, *terms])], "a feature")
    keys = [key for key, _ in given.rows]
    labels = [next(filter(None, own), "") for _, own in given.rows]
    rows = [row if row is not None else other for row, other in zip(places_of(names, keys), places_of(terms, keys))]
    chosen = dict(zip(keys, labels))
    if twice := [key for key, label in zip(keys, labels) if chosen[key] != label]:
        raise InputError(f"feature_groups puts {quoted(twice[0])} in two groups; keep one", file=given.source)
    known = {name.casefold() for name in (*names, *terms)}
    if unknown := [key for key in keys[bool(given.source) :] if key.casefold() not in known]:
        log.warning("feature_groups names %s, which the data does not have", listing(map(quoted, unknown)))
    if absent := dict.fromkeys(term for term, row in zip(terms, rows) if row is None):
        log.warning("feature_groups does not name %s, so each is a group of its own", listing(absent))
    return [(term,) if row is None else labels[row] for term, row in zip(terms, rows)]


def path_ends(build: Build, solve: Solve) -> tuple[float, float]:
    """It starts where every group is zero: at the largest norm of the multipliers that hold one there."""
    problem = build(group_l2=1.0)
    singles = build(group_l2=2.0).D - problem.D  # the weights of the groups of one feature
    groups = problem.terms.groups
    N = view(problem.C).take_rows(groups.rows).sparse()
    held = singles > 0
    held[N.indices] = True
    nearest = np.clip(0, problem.lb, problem.ub)
    bounds = {side: np.where(held, nearest, getattr(problem, side)) for side in ("lb", "ub")}
    kept = np.flatnonzero(problem.terms.is_box)
    others = {"C": view(problem.C).take_rows(kept), "d": problem.d[kept], "terms": problem.terms.take(kept)}
    result = solve(problem._with(D=np.maximum(problem.D - singles, 0), **bounds, **others))
    ratios = abs(result.z[singles > 0]) / singles[singles > 0]
    if groups:
        multipliers = np.zeros(problem.hinges)
        multipliers[groups.rows] = result.z[N.indices] / N.data
        ratios = np.append(ratios, groups.lengths(multipliers))
    largest = float(result.status == "optimal" and MARGIN * ratios.max(initial=0)) or FALLBACK
    return largest, largest * PATH_DEPTH
