"""Samples for regression and classification, from LIBSVM, a table, HDF5 or MAT."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import FILE, TEXT, integer, option
from pmmcli.core.problem import Vector, as_matrix
from pmmcli.formats import libsvm
from pmmcli.formats.arrays import read_vector, real_array
from pmmcli.formats.source import Source
from pmmcli.formats.table import Table, TableOptions, complete, find_column
from pmmcli.linalg.matrix import DENSE_FROM

log = logging.getLogger(__name__)
TARGET_NAMES = ("y", "target", "label", "class", "response")


@dataclass(frozen=True)
class SampleOptions(TableOptions):
    target: str | None = option(
        None, TEXT, "A column, by name or number from 1. Default: y, target, label or the last."
    )
    weights: str | None = option(None, FILE, "A column, or a file, with a weight for each sample.")
    groups: str | None = option(None, FILE, "A column, or a file, of groups that cross-validation keeps together.")
    index_base: int | None = option(
        None, integer(0, 1), "LIBSVM's first index. Default: 0 if the file uses it, else 1."
    )


@dataclass(frozen=True)
class Samples:
    X: Any
    y: Vector | None  # numbers, or the texts of classes
    names: list[str] | None = None
    target: str | None = None
    weights: Vector | None = None
    groups: Vector | None = None
    mask: np.ndarray | None = None
    index_base: int | None = None
    expanded: dict[int, Any] = field(default_factory=dict, init=False)  # X's monomials, kept for the next fit

    def take(self, rows: Vector) -> Samples:
        parts = {name: getattr(self, name) for name in ("X", "y", "weights", "groups")}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})


def read(
    source: Source, options: SampleOptions, follow_links: bool = False, features: list[str] | int | None = None
) -> Samples:
    """`features` gives the names or the number of a fitted model's columns; the target is then optional."""
    if source.format == "libsvm":
        X, y, base = libsvm.read(source.text, options.index_base)
        samples = _with_files(
            Samples(X.toarray() if X.nnz > DENSE_FROM * X.shape[0] * X.shape[1] else X, y, index_base=base), options
        )
    elif source.format == "csv":
        samples = _from_table(Table(source.text, options), options, features)
    elif source.format in ("hdf5", "mat"):
        samples = _from_container(source, options, follow_links, features is None)
    else:
        raise InputError(
            f"this is {source.format.upper()}, but the model needs samples: LIBSVM, CSV, or HDF5 with X and y"
        )
    if samples.weights is not None and not (samples.weights.min() >= 0 and samples.weights.sum() > 0):
        raise InputError(
            f"weights must be non-negative and not all zero, but "
            f"sample {samples.weights.argmin() + 1} has {samples.weights.min():g}"
        )
    return replace(samples, X=as_matrix("X", samples.X))


def _with_files(samples: Samples, options: SampleOptions) -> Samples:
    files = {
        name: path
        for name in ("weights", "groups")
        if (path := getattr(options, name)) and getattr(samples, name) is None
    }
    return replace(samples, **{name: read_vector(path, samples.X.shape[0], "sample") for name, path in files.items()})  # type: ignore[arg-type]


def _from_table(table: Table, options: SampleOptions, features: list[str] | int | None) -> Samples:
    extras = {name: value for name in ("weights", "groups") if (value := getattr(options, name))}
    lowered = [name.casefold() for name in table.names]
    roles = {
        role: find_column(table.names, value, role)
        for role, value in extras.items()
        if value.casefold() in lowered or not Path(value).is_file()
    }
    columns = [j for j in table.columns if j not in roles.values()]
    if (target := _target(table, columns, options, features)) is not None:
        roles["y"] = target
    if isinstance(features, list) and table.has_header:
        columns = _by_name(table, features)
    else:
        labels = [j for j in columns if j != target and (table.is_index(j) or table.is_dates(j))]
        for j in labels:
            log.warning("%s holds dates or row names, and is not a feature", table.place(j))
        columns = [j for j in columns if j != target and j not in labels]

    worded = {role: np.array(table.words(j)) for role, j in roles.items() if role != "weights" and table.is_text(j)}
    numeric = [role for role in roles if role not in worded]
    places = [*columns, *(roles[role] for role in [*numeric, *worded])]
    values = table.numbers(places[: len(columns) + len(numeric)])
    values = np.column_stack([values, *(np.where(words == "", np.nan, 0) for words in worded.values())])
    rows, kept = complete(values, options, lambda i, k: (table.place(places[k]), int(table.lines[i])), len(roles))
    kept = kept[kept < len(columns)]
    parts = {role: values[:, len(columns) + k] for k, role in enumerate(numeric)} | worded
    samples = Samples(
        X=values[:, kept],
        y=parts.get("y"),
        names=[table.name(columns[k]) for k in kept] if table.has_header else None,
        target=None if target is None else table.names[target] or str(target + 1),
        weights=parts.get("weights"),
        groups=parts.get("groups"),
    )
    return _with_files(samples, options).take(rows)


def _by_name(table: Table, features: list[str]) -> list[int]:
    names = [table.name(j) for j in range(len(table.names))]
    if len(set(features)) < len(features):  # repeated names are matched in order
        return [j for j, name in enumerate(names) if name in set(features)]
    position = {name: j for j, name in enumerate(names)}
    return [
        position[name] if name in position else find_column(names, name, "the model's feature") for name in features
    ]


def _target(table: Table, columns: list[int], options: SampleOptions, features: list[str] | int | None) -> int | None:
    if features is not None:
        if table.has_header and isinstance(features, list):
            return next((j for j in columns if table.names[j].casefold() == str(options.target).casefold()), None)
        if sum(not (table.is_index(j) or table.is_dates(j)) for j in columns) <= (
            features if isinstance(features, int) else len(features)
        ):
            return None
    if options.target:
        return find_column(table.names, options.target, "target")
    if not columns:
        raise InputError("the table has no column left for the target")
    named = [j for j in columns if table.names[j].lower() in TARGET_NAMES]
    if len(named) != 1:
        log.warning("the target is the last column, %s; choose another with -p target=COLUMN", table.place(columns[-1]))
    return named[0] if len(named) == 1 else columns[-1]


def _from_container(source: Source, options: SampleOptions, follow_links: bool, needs_target: bool) -> Samples:
    from pmmcli.formats import containers

    with containers.opened(source, follow_links) as file:

        def member(name: str | None) -> Any:
            """At the root or, as anndata keeps it, under obs."""
            found = next((group.get(name) for group in (file, file.group("obs")) if name in group.names), None)
            if found is None or sp.issparse(found) or found.dtype.kind not in "OSU":
                return None if found is None else real_array(str(name), found)
            return np.array(
                [word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in found.ravel()]
            )

        target = options.target or "y"
        X = file.get("X")
        y = member(target)
        mask = member("mask")
        if X is None or (y is None and needs_target):
            raise InputError(
                f"samples need the members X and {quoted(target)}, but it holds {', '.join(file.names[:20])}"
            )
        variables = file.group("var")
        names = variables.texts(str(variables.attribute("_index")))
        vectors = {"y": y, "weights": member(options.weights), "groups": member(options.groups or "groups")}
    X = X if sp.issparse(X) else real_array("X", X)
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2 or not X.shape[0]:
        raise InputError(f"X must be a matrix with one row a sample, but has shape {X.shape}")
    for name, vector in vectors.items():
        if vector is not None and not vector.size == max(vector.shape, default=1) == X.shape[0]:
            hint = "; X looks transposed" if vector.size == X.shape[1] else ""
            raise InputError(f"{name} has shape {vector.shape}, but X has {X.shape[0]} rows{hint}")
    vectors = {name: None if vector is None else vector.ravel() for name, vector in vectors.items()}
    if mask is not None and np.count_nonzero(mask) != X.shape[1]:
        raise InputError(f"mask marks {np.count_nonzero(mask)} cells, but X has {X.shape[1]} columns")
    samples = Samples(X, names=names, target=target, mask=None if mask is None else mask != 0, **vectors)
    return _without_gaps(_with_files(samples, options), options)


def _without_gaps(samples: Samples, options: SampleOptions) -> Samples:
    X = samples.X
    y = samples.y
    y = np.zeros(X.shape[0]) if y is None or y.dtype.kind == "U" else y
    if np.isinf(y).any():
        raise InputError(f"y[{np.isinf(y).argmax()}] is infinite")
    if not (np.isnan(y).any() or (not sp.issparse(X) and np.isnan(X.min(initial=0)))):
        return samples
    values = y[:, None].copy() if sp.issparse(X) else np.column_stack([X, y])
    last = values.shape[1] - 1
    rows, kept = complete(
        values,
        replace(options, sentinels=False),
        lambda i, k: (f"y[{i}] (NaN)" if k == last else f"X[{i}, {k}] (NaN)", None),
        1 if last else 0,
    )
    if len(kept) <= last:
        names = [samples.names[k] if samples.names else f"column {k + 1}" for k in kept[:-1]]
        samples = replace(samples, X=X[:, kept[:-1]], names=names, mask=None)
    return samples.take(rows)
