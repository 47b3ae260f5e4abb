"""Samples for regression and classification, from LIBSVM, a table, HDF5 or MAT."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, as_matrix, as_reals
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, blaming, quoted
from pmmcli.core.options import COLUMN, TEXT, integer, option
from pmmcli.formats import libsvm, memory
from pmmcli.formats.arrays import read_array, real_array
from pmmcli.formats.source import Source
from pmmcli.formats.tables.table import FILL_FROM, Table, TableOptions, complete, find_column
from pmmcli.linalg.matrix import DENSE_FROM

log = logging.getLogger(__name__)
TARGET_NAMES = ("y", "target", "label", "class", "response")


@dataclass(frozen=True)
class SampleOptions(TableOptions):
    target: str | None = option(
        None, TEXT, "A column, by name or number from 1. Default: y, target, label or the last."
    )
    weights: Any = option(None, COLUMN, "A column, or a file, with a weight for each sample.")
    groups: Any = option(None, COLUMN, "A column, or a file, of groups that cross-validation keeps together.")
    index_base: int | None = option(
        None, integer(0, 1), "LIBSVM's first index. Default: 0 if the file uses it, else 1."
    )


OPTIONS = SampleOptions


def read(
    source: Source, options: SampleOptions, follow_links: bool = False, features: list[str] | int | None = None
) -> Samples:
    """`features` gives the names or the number of a fitted model's columns; the target is then optional."""
    if source.format == "libsvm":
        X, y, base, lines = libsvm.read(source.text, options.index_base)
        samples = _with_files(
            Samples(X.toarray() if X.nnz > DENSE_FROM * X.shape[0] * X.shape[1] else X, y, index_base=base), options
        )
        samples = _without_gaps(samples, options, lines)
    elif source.format == "csv":
        samples = _from_table(Table.of_text(source.text, options), options, features)
    elif source.format in ("hdf5", "mat"):
        samples = _from_container(source, options, follow_links, features is None)
    else:
        raise InputError(
            f"this is {source.format.upper()}, but the model needs samples: LIBSVM, CSV, or HDF5 with X and y"
        )
    return _checked(samples)


def convert(data: Any, options: SampleOptions, features: list[str] | int | None = None) -> Samples:
    """From a DataFrame, or a pair (X, y). With `features`, as for `read`, X alone will do."""
    if isinstance(data, Samples):
        return data
    is_pair = isinstance(data, tuple) and len(data) == 2
    X, y = data if is_pair else (data, None)
    if y is None and features is None and not memory.is_frame(X):
        raise InputError(f"samples must be a file, a DataFrame or a pair (X, y), not a {type(data).__name__}")
    target = str(getattr(y, "name", None) or "y")
    y = None if y is None else memory.as_labels("y", y)
    if not memory.is_frame(X):
        return _checked(_from_arrays(memory.as_array("X", X), {"y": y}, options, target=None))
    names, columns = memory.frame_columns(X)
    if y is not None:
        names.append(target + "_" * (target in names))
        columns.append(_per_sample("y", y, X.shape))
        options = replace(options, target=names[-1])
    return _checked(_from_table(Table.of_columns(names, columns, options), options, features))


def _checked(samples: Samples) -> Samples:
    weights = samples.weights
    if weights is not None and not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        worst = int(np.argmin(np.where(np.isfinite(weights), weights, -np.inf)))
        raise InputError(
            f"weights must be finite, non-negative and not all zero, but sample {worst + 1} has {weights[worst]:g}"
        )
    return replace(samples, X=as_matrix("X", samples.X))


def _with_files(samples: Samples, options: SampleOptions) -> Samples:
    """With the weights and groups that files or arrays give."""
    for name in ("weights", "groups"):
        if (given := getattr(options, name)) is not None and getattr(samples, name) is None:
            is_file = isinstance(given, str)
            convert = memory.as_labels if name == "groups" else as_reals
            with blaming(given if is_file else None):
                values = read_array(Source(given)).values if is_file else convert(name, given)
                samples = replace(samples, **{name: _per_sample(name, values, samples.X.shape)})  # type: ignore[arg-type]
    return samples


def _per_sample(name: str, vector: Vector, shape: tuple[int, int]) -> Vector:
    if not vector.size == max(vector.shape, default=1) == shape[0]:
        hint = "; X looks transposed" if vector.size == shape[1] else ""
        raise InputError(f"{name} has shape {vector.shape}, but X has {shape[0]} rows, each of them a sample{hint}")
    return vector.ravel()


def _from_table(table: Table, options: SampleOptions, features: list[str] | int | None) -> Samples:
    extras = {name: value for name in ("weights", "groups") if isinstance(value := getattr(options, name), str)}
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

        def member(name: Any) -> Any:
            """At the root or, as anndata keeps it, under obs."""
            if not isinstance(name, str):
                return None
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
        vectors = {
            "y": y,
            "weights": member(options.weights),
            "groups": member("groups" if options.groups is None else options.groups),
        }
    return _from_arrays(X if sp.issparse(X) else real_array("X", X), vectors, options, target, names, mask)


def _from_arrays(
    X: Any,
    vectors: dict[str, Any],
    options: SampleOptions,
    target: str | None,
    names: list[str] | None = None,
    mask: np.ndarray | None = None,
) -> Samples:
    X = X.reshape(-1, 1) if X.ndim == 1 else X
    if X.ndim != 2 or not X.shape[0]:
        raise InputError(f"X must be a matrix with one row a sample, but has shape {X.shape}")
    vectors = {name: None if vector is None else _per_sample(name, vector, X.shape) for name, vector in vectors.items()}
    if mask is not None and np.count_nonzero(mask) != X.shape[1]:
        raise InputError(f"mask marks {np.count_nonzero(mask)} cells, but X has {X.shape[1]} columns")
    X = sp.csr_array(X) if sp.issparse(X) else X
    samples = Samples(X, names=names, target=target, mask=None if mask is None else mask != 0, **vectors)
    return _without_gaps(_with_files(samples, options), options)


def _without_gaps(samples: Samples, options: SampleOptions, lines: Vector | None = None) -> Samples:
    """In arrays, a missing value is NaN or a fill value, and never a code such as -999."""
    X = samples.X
    y = np.zeros(X.shape[0]) if samples.y is None or samples.y.dtype.kind == "U" else samples.y
    if np.isinf(y).any():
        raise InputError(f"y[{np.isinf(y).argmax()}] is infinite")
    entries = np.zeros(0) if sp.issparse(X) else X
    largest = np.max([entries.max(initial=0), -entries.min(initial=0), abs(y).max()])
    if largest < FILL_FROM or largest == np.inf:
        return samples
    values = y[:, None].copy() if sp.issparse(X) else np.column_stack([X, y])
    last = values.shape[1] - 1
    rows, kept = complete(
        values,
        options,
        lambda i, k: (f"y[{i}]" if k == last else f"X[{i}, {k}]", None if lines is None else int(lines[i])),
        1 if last else 0,
        sentinels=(),
    )
    if len(kept) <= last:
        names = [samples.names[k] if samples.names else f"column {k + 1}" for k in kept[:-1]]
        samples = replace(samples, X=X[:, kept[:-1]], names=names, mask=None)
    return samples.take(rows)
