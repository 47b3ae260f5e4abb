"""Samples from a table: the roles of its columns, and then their values."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Labelled, Samples
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.options import NAMES
from pmmcli.core.roles import Column, Roles
from pmmcli.formats.samples.formula import Formula, require_finite
from pmmcli.formats.samples.options import LABELS, SIDE_ROLES, Fitted, SampleOptions
from pmmcli.formats.tables import dates, vocabulary
from pmmcli.formats.tables.categories import Category, category
from pmmcli.formats.tables.missing import complete
from pmmcli.formats.tables.roles import ColumnInference
from pmmcli.formats.tables.table import Table
from pmmcli.linalg.matrix import DENSE_FROM

BLOCK = 4096  # rows that are filled at a time, while they are in the cache
PREDICTORS = ("feature", "category")


def samples_of(table: Table, options: SampleOptions, fitted: Fitted | None) -> tuple[Samples, Vector]:
    """The samples, and the rows of the table that they are."""
    if formula := _formula(options, fitted):
        chosen = None if formula.takes_the_rest else formula.columns[1:] or formula.columns
        for name in formula.columns if not fitted else ():
            table.find(name, "formula")
        columns = NAMES.convert(chosen) if chosen else None
        options = replace(options, formula=None, target=formula.columns[0], columns=columns)
        table = replace(table, options=options)
    casting = ColumnInference(table)
    special = {}  # the columns that give the other members of Samples; each may be a predictor too
    predictors = [*table.listed("categorical"), *table.listed("columns")] if not fitted else []
    for name, given in options.side_data.items():
        if isinstance(given, str) and (table.named(given) or not Path(given).is_file()):
            special[name] = j = table.find(given, name)
            if j not in predictors:
                casting.give(j, SIDE_ROLES[name], f"named by {name}")
    predictors = _recall(casting, options, fitted) if fitted else _decide(casting, options, list(special.values()))
    special |= zip(["y"], casting.having("target"))
    special = dict(sorted(special.items(), key=lambda item: item[1]))
    samples, rows = _values(casting, predictors, special, fitted, formula)
    return replace(samples, folds=_times(casting, rows)) if options.has_ordered_folds else samples, rows


def _formula(options: SampleOptions, fitted: Fitted | None) -> Formula | None:
    stored = fitted and fitted.roles and fitted.roles.formula
    text = stored["text"] if stored else options.formula
    return Formula(str(text)) if text else None


def _times(casting: ColumnInference, rows: Vector) -> Vector | None:
    """Those of the first column of dates, if there is one. Without it, the rows are in order."""
    table = casting.table
    dated = [j for j in casting.having("time") if table.holds_dates(j)]
    if not dated:
        return None
    days = dates.days(table.text(dated[0]), table.place(dated[0]))[rows]
    if np.isnan(days).any():
        cause = f"ordered folds follow {table.place(dated[0])}, which has no date here"
        raise InputError(
            f"{cause}; add it, or ignore that column", line=int(table.lines[rows[np.isnan(days).argmax()]])
        )
    return days


def _decide(casting: ColumnInference, options: SampleOptions, special: list[int]) -> list[int]:
    """Returns the features and categories in their order."""
    table = casting.table
    categorical = table.listed("categorical")
    chosen = table.listed("columns")
    if options.target:
        casting.give(table.find(options.target, "target"), "target", "named by target")
    free = casting.undecided()
    casting.guess_rest()
    if not options.target:
        _choose_target(casting, [j for j in free if j not in chosen + special] or free)
        free.remove(casting.having("target")[0])
    for j in free:
        if chosen and j not in chosen and not (j in special and j in categorical):
            casting.give(j, "ignored", "not in columns")
        elif j in categorical:
            casting.give(j, "category", "named by categorical")
        elif chosen and table.holds_dates(j) and not options.is_plain:
            casting.give(j, "feature", "named by columns; a date, in days since 1970")
        elif chosen:
            is_worded = table.is_text[j] or casting.columns[j].role == "category"
            casting.give(j, "category" if is_worded else "feature", "named by columns")
    return [j for j in dict.fromkeys(chosen + free) if casting.columns[j].role in PREDICTORS]


def _choose_target(casting: ColumnInference, columns: list[int]) -> None:
    table = casting.table
    named = [j for j in columns if vocabulary.TARGET.fullmatch(table.names[j])]
    usable = [j for j in columns if casting.columns[j].role in PREDICTORS]
    if len(named) == 1:
        casting.give(named[0], "target", "its name")
    elif usable:
        doubt = "is taken for the target, as the last column of data; choose another with -p target=COLUMN"
        casting.give(usable[-1], "target", "the last column", doubt)
    else:
        raise InputError("the table has no column left for the target")


def _recall(casting: ColumnInference, options: SampleOptions, fitted: Fitted) -> list[int]:
    """The columns of a fit: by name where both sides have names, else by position."""
    table = casting.table
    roles = fitted.roles
    if roles:
        wanted = _in_fitted_order(roles, None if roles.formula else fitted.names)
    else:
        wanted = [Column(name, "feature", "") for name in fitted.names or [""] * fitted.count]
    if table.has_header and (roles.has_header if roles else fitted.names):
        places = _by_name(table, [column.name for column in wanted])
        target = next(iter(table.named(options.target)), None) if options.target else None
    elif roles and (found := _by_position(table, roles, wanted)):
        places, target = found
    else:
        places, target = _in_order(casting, options, len(wanted))
    for j, column in zip(places, wanted, strict=True):
        casting.columns[j] = column._replace(name=column.name or table.name(j))
    if target is not None and target not in places and not table.is_empty[target]:
        if table.is_level(target).all() or options.missing == "drop-rows":
            casting.give(target, "target", "as in the fit")
        else:
            casting.give(target, "ignored", "a target with gaps", "has gaps, so the predictions are not scored")
    casting.ignore_rest("not in the fit")
    return places


def _in_fitted_order(roles: Roles, names: list[str] | None) -> list[Column]:
    columns = [roles.columns[j] for j in roles.places(*PREDICTORS)]
    if not names or len(set(names)) < len(names):
        return columns
    rank = {name: k for k, name in enumerate(names)}
    return sorted(columns, key=lambda column: rank.get("=".join([column.name, *column.levels[1:2]]), len(rank)))


def _by_name(table: Table, names: list[str]) -> list[int]:
    """Repeated names are matched in order."""
    seen: Counter[str] = Counter()
    places = []
    for name in names:
        found = table.named(name)
        if not found and name.startswith("column "):
            found = [table.find(name, "the model's feature")]
        if seen[name] >= len(found):
            cause = f"the model's feature {quoted(name)} is not a column"
            raise InputError(f"{cause}; the table has {listing(map(quoted, table.names), 20)}")
        places.append(found[seen[name]])
        seen[name] += 1
    return places


def _by_position(table: Table, roles: Roles, wanted: list[Column]) -> tuple[list[int], int | None] | None:
    """The table may have all the columns of the fit's table, all but its target, or only those that were used."""
    every = range(len(roles.columns))
    original = {id(column): j for j, column in enumerate(roles.columns)}
    target = roles.places("target")
    used = roles.places(*PREDICTORS)
    for layout in (every, [j for j in every if j not in target], used, sorted(used + target)):
        if len(layout) == len(table.names):
            place = {j: k for k, j in enumerate(layout)}
            return [place[original[id(column)]] for column in wanted], place.get(target[0]) if target else None
    return None


def _in_order(casting: ColumnInference, options: SampleOptions, count: int) -> tuple[list[int], int | None]:
    table = casting.table
    guesses = ColumnInference(replace(table, options=replace(options, roles="plain")))
    guesses.columns |= casting.columns
    guesses.guess_rest()
    columns = guesses.having("feature")
    target = None
    if len(columns) > count:
        if options.target and (table.named(options.target) or options.target.lstrip("-").isdecimal()):
            target = table.find(options.target, "target")
        else:
            _choose_target(guesses, columns)
            target = guesses.having("target")[0]
    if len(columns := [j for j in columns if j != target]) != count:
        raise InputError(f"it has {len(columns)} features, but the model was fitted on {count}")
    return columns, target


def _values(
    casting: ColumnInference,
    predictors: list[int],
    special: dict[str, int],
    fitted: Fitted | None,
    formula: Formula | None,
) -> tuple[Samples, Vector]:
    table = casting.table
    places = [*predictors, *special.values()]
    worded = {j for j in predictors if casting.columns[j].role == "category"}
    worded |= {j for name, j in special.items() if name in LABELS and table.is_text[j]}
    values = _numbers(casting, places, worded)

    def place(i: int, k: int) -> tuple[str, int]:
        word = table.text(places[k]).word(i) if places[k] in worded else ""
        hint = f", {quoted(word)} (a level, under -p sentinels=false)," if word not in ("", "nan") else ""
        return table.place(places[k]) + hint, int(table.lines[i])

    essential = len(places) if (fitted or formula) and table.options.missing == "drop-columns" else len(special)
    rows, kept = complete(values, table.options, place, essential)
    values = values if len(rows) == len(values) else values[rows]
    kept = kept[kept < len(predictors)]
    for k in np.setdiff1d(np.arange(len(predictors)), kept).tolist():
        casting.give(predictors[k], "ignored", "missing values")

    predictors = [predictors[k] for k in kept.tolist()]
    categories = {j: category(table, j, rows, casting.columns[j].levels) for j in predictors if j in worded}
    names = []
    for j in predictors:
        names += categories[j].names(table.name(j)) if j in worded else [table.name(j)]
    for j, found in categories.items():
        casting.columns[j] = casting.columns[j]._replace(levels=found.levels)
    parts: dict[str, Any] = {
        name: _member(table, j, rows) if j in worded else values[:, places.index(j)].copy()
        for name, j in special.items()
    }
    is_named = table.has_header or categories or table.options.columns
    target = special.get("y")
    samples = Samples(
        X=None if formula else _design(values, kept, predictors, categories),
        y=parts.pop("y", None),
        names=names if is_named else None,
        target=None if target is None else table.names[target] or str(target + 1),
        roles=casting.roles(),
        **parts,
    )
    if formula:
        columns = {table.name(j): categories.get(j) or values[:, k] for k, j in zip(kept, predictors)}
        samples = _expanded(samples, formula, columns, fitted, table.lines[rows])
    return samples, rows


def _expanded(
    samples: Samples, formula: Formula, columns: dict[str, Any], fitted: Fitted | None, lines: Vector
) -> Samples:
    assert samples.roles
    stored = (fitted and fitted.roles and fitted.roles.formula) or {}
    features = formula.features(columns, samples.y, len(lines), stored.get("state"))
    require_finite(features, lines, formula.left_side)
    offsets = [offset for offset in (samples.offset, features.offset) if offset is not None]
    plain = [Labelled(column, [name]) for name, column in columns.items() if not isinstance(column, Category)]
    return replace(
        samples,
        X=features.X,
        y=features.y,
        names=features.names,
        target=formula.left_side,
        offset=sum(offsets[1:], offsets[0]) if offsets else None,
        has_intercept=features.has_intercept,
        abscissa=plain[0] if len(plain) == len(columns) == 1 else None,
        roles=replace(samples.roles, formula={"text": formula.text, "state": features.state}),
    )


def _member(table: Table, j: int, rows: Vector) -> Vector:
    """Of a column that is words, or is a category too."""
    return table.words(j)[rows] if table.is_text[j] else table.numbers([j])[rows, 0]


def _numbers(casting: ColumnInference, places: list[int], worded: set[int]) -> np.ndarray:
    """With NaN for what is missing. A column of words has 0 elsewhere, and one of dates their days."""
    table = casting.table
    dated = {j for j in places if casting.columns[j].role == "feature" and table.holds_dates(j)}
    values = table.numbers(places, but=worded | dated)
    for k, j in enumerate(places):
        if j in dated:
            values[:, k] = dates.days(table.text(j), table.place(j))
        elif j in worded:
            values[:, k] = np.where(table.is_level(j, casting.columns[j].levels), 0, np.nan)
    return values


def _design(values: np.ndarray, kept: Vector, predictors: list[int], categories: dict[int, Category]) -> Any:
    """`kept` are the columns of `values` that belong to the predictors."""
    if not categories:
        return values.take(kept, axis=1)
    widths = [len(categories[j].levels) - 1 if j in categories else 1 for j in predictors]
    if len(predictors) <= DENSE_FROM * sum(widths):
        blocks = [categories[j].indicators() if j in categories else values[:, [k]] for k, j in zip(kept, predictors)]
        return sp.hstack([sp.csr_array(block) for block in blocks], format="csr")
    X = np.zeros((len(values), sum(widths)))
    starts = np.cumsum([0, *widths[:-1]])
    is_number = np.array([j not in categories for j in predictors])
    for first in range(0, len(X), BLOCK):
        rows = slice(first, first + BLOCK)
        X[rows, starts[is_number]] = values[rows, kept[is_number]]
        for start, j in zip(starts, predictors):
            if j in categories:
                coded = np.flatnonzero(codes := categories[j].codes[rows])
                X[first + coded, start + codes[coded] - 1] = 1
    return X
