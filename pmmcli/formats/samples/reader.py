"""Samples from each kind of file, and from data in memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, as_matrix, as_reals, is_below
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, blaming, quoted
from pmmcli.core.matching import Labels, count_rows, row_order
from pmmcli.formats import libsvm, memory
from pmmcli.formats.arrays import read_array, real_array
from pmmcli.formats.samples.options import LABELS, SIDE_ROLES, Fitted, SampleOptions
from pmmcli.formats.samples.tabular import samples_of
from pmmcli.formats.source import CONTAINERS, Source
from pmmcli.formats.tables.cells import Typed
from pmmcli.formats.tables.missing import FILL_FROM, complete
from pmmcli.formats.tables.opening import TABLE_FORMATS, table_of
from pmmcli.formats.tables.table import Table
from pmmcli.linalg.matrix import DENSE_FROM

MOST_TABULATED = 10**8  # entries of a sparse X whose columns are chosen, or are categories


def read(source: Source, options: SampleOptions, follow_links: bool = False, fitted: Fitted | None = None) -> Samples:
    if source.format == "libsvm":
        X, y, base, lines = libsvm.read(source.text, options.index_base)
        if fitted and fitted.roles:
            X.resize((len(y), len(fitted.roles.columns) - 1))
        X = X.toarray() if X.nnz > DENSE_FROM * X.shape[0] * X.shape[1] else X
        samples = _finished(Samples(X, y, index_base=base), options, fitted, lines)
    elif source.format in TABLE_FORMATS:
        samples = _from_table(table_of(source, options), options, fitted)
    elif source.format in CONTAINERS:
        samples = _finished(_from_container(source, options, follow_links, fitted is None), options, fitted)
    else:
        raise InputError(
            f"this is {source.format.upper()}, but the model needs samples: LIBSVM, CSV, or HDF5 with X and y"
        )
    return _checked(samples)


def convert(data: Any, options: SampleOptions, fitted: Fitted | None = None) -> Samples:
    """From a DataFrame, or a pair (X, y). For a `fitted` model, X alone will do."""
    if isinstance(data, Samples):
        return data
    is_pair = isinstance(data, tuple) and len(data) == 2
    X, y = data if is_pair else (data, None)
    if y is None and fitted is None and not memory.is_frame(X):
        raise InputError(f"samples must be a file, a DataFrame or a pair (X, y), not a {type(data).__name__}")
    target = str(getattr(y, "name", None) or "y")
    index = memory.index_of(X)
    if y is not None:
        rows = row_order("y", memory.index_of(y), index, len(index)) if index else slice(None)
        y = memory.as_labels("y", y)[rows]
    if not memory.is_frame(X):
        return _checked(_finished(_from_arrays(memory.as_array("X", X), {"y": y}), options, fitted))
    names, columns = memory.frame_columns(X)
    if y is not None:
        names.append(target + "_" * (target in names))
        columns.append(Typed(_per_sample("y", y, X.shape)))
        options = options if options.formula else replace(options, target=names[-1])
    return _checked(_from_table(Table.of_columns(names, columns, options), options, fitted, index))


def _checked(samples: Samples) -> Samples:
    weights = samples.weights
    if weights is not None and not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        worst = int(np.argmin(np.where(np.isfinite(weights), weights, -np.inf)))
        raise InputError(
            f"weights must be finite, non-negative and not all zero, but sample {worst + 1} has {weights[worst]:g}"
        )
    if samples.offset is not None and not np.isfinite(samples.offset).all():
        raise InputError(f"the offset of sample {np.isfinite(samples.offset).argmin() + 1} is not finite", key="offset")
    return samples


def _with_finite_entries(samples: Samples) -> Samples:
    return replace(samples, X=as_matrix("X", samples.X))


def _from_files(
    samples: Samples, options: SampleOptions, shape: tuple[int, int], keys: Callable[[Sequence[str]], Any] | None = None
) -> dict[str, Any]:
    """The side data that files or arrays give. `keys` gives the samples' labels that are most like theirs."""
    vectors = {}
    for name, given in options.side_data.items():
        if getattr(samples, name) is not None:
            continue
        labels: Sequence[str] | None
        source = given if isinstance(given, str) else None
        with blaming(source):
            if source:
                values, labels, _ = read_array(Source(source))
            elif isinstance(given, Mapping):
                values, labels = memory.as_labels(name, list(given.values())), [*map(str, given)]
            else:
                values, labels = (
                    (memory.as_labels if name in LABELS else as_reals)(name, given),
                    memory.index_of(given),
                )
            rows = row_order(name, labels, labels and keys and keys(labels), shape[0], source)
            vectors[name] = _per_sample(name, values.ravel()[rows] if labels else values, shape)
    return vectors


def _per_sample(name: str, vector: Vector, shape: tuple[int, int]) -> Vector:
    if not vector.size == max(vector.shape, default=1) == shape[0]:
        hint = "; X looks transposed" if vector.size == shape[1] else ""
        raise InputError(f"{name} has shape {vector.shape}, but X has {shape[0]} rows, each of them a sample{hint}")
    return vector.ravel()


def _from_table(table: Table, options: SampleOptions, fitted: Fitted | None, index: Labels | None = None) -> Samples:
    samples, rows = samples_of(table, options, fitted)

    def keys(labels: Sequence[str]) -> Sequence[str] | None:
        """The index of a frame, or the column that shares the most labels. Unrelated numbers name no sample."""
        if index and isinstance(labels, Labels) and labels.keys.equals(index.keys):
            return index
        assert samples.roles
        unused = samples.roles.places("identifier", "time", "ignored", "group")
        candidates = [*([list(index)] if index else []), *map(table.labels, unused)]
        if not count_rows(labels):
            others = [j for j in range(len(table.names)) if j not in unused and (table.is_text[j] or table.is_whole(j))]
            candidates += [found for found in map(table.labels, others) if set(found) <= set(labels)]
        known = set(labels)
        return max(candidates, key=lambda found: sum(label in known for label in found), default=None)

    vectors = _from_files(samples, options, (len(table.lines), samples.X.shape[1]), keys)
    return _with_finite_entries(replace(samples, **{name: vector[rows] for name, vector in vectors.items()}))


def _finished(samples: Samples, options: SampleOptions, fitted: Fitted | None, lines: Vector | None = None) -> Samples:
    """Samples that came as arrays become a table if some of their columns are to be chosen or expanded."""
    samples = replace(samples, **_from_files(samples, options, samples.X.shape))
    roles = fitted and fitted.roles
    is_reshaped = fitted and roles and (samples.X.shape[1] != fitted.count or roles.places("category") or roles.formula)
    if not (is_reshaped or options.columns or options.categorical or options.formula):
        return _without_gaps(samples, options, lines)
    X = samples.X
    if sp.issparse(X) and X.shape[0] * X.shape[1] > MOST_TABULATED:
        raise InputError(f"columns and categorical take a sparse X of up to {MOST_TABULATED} cells; prepare X itself")
    columns = [*(X.toarray() if sp.issparse(X) else X).T, *([] if samples.y is None else [samples.y])]
    has_formula = options.formula or (roles and roles.formula)
    names = samples.names or ([f"x{j + 1}" for j in range(X.shape[1])] if has_formula else None)
    names = names and [*names, "y"][: len(columns)]
    target = None if has_formula else "-1"
    taken: dict[str, Any] = dict.fromkeys(options.side_data)
    options = replace(options, target=target, roles="plain", sentinels=False, **taken)
    table = Table.of_columns(names, columns, options)
    chosen, rows = samples_of(table if lines is None else replace(table, lines=lines), options, fitted)
    chosen = _with_finite_entries(chosen)
    side = {name: vector[rows] for name in SIDE_ROLES if (vector := getattr(samples, name)) is not None}
    if has_formula:
        return replace(chosen, index_base=samples.index_base, **side)
    return replace(samples.take(rows), X=chosen.X, names=chosen.names, roles=chosen.roles, mask=None)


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
        if mask is not None and X.ndim == 2 and np.count_nonzero(mask) == X.shape[1] and not options.is_plain:
            mask = mask.T if file.is_by_columns("mask") else mask  # MATLAB's find counts by columns
        variables = file.group("var")
        names = variables.texts(str(variables.attribute("_index")))
        vectors = {
            "y": y,
            **{name: member(given) for name, given in options.side_data.items()},
            "groups": member("groups" if options.groups is None else options.groups),
        }
    return _from_arrays(X if sp.issparse(X) else real_array("X", X), vectors, target, names, mask)


def _from_arrays(
    X: Any,
    vectors: dict[str, Any],
    target: str | None = None,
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
    return Samples(X, names=names, target=target, mask=None if mask is None else mask != 0, **vectors)


def _without_gaps(samples: Samples, options: SampleOptions, lines: Vector | None = None) -> Samples:
    """In arrays, a missing value is NaN or a fill value, and never a code such as -999."""
    X = samples.X
    y = np.zeros(X.shape[0]) if samples.y is None or samples.y.dtype.kind == "U" else samples.y
    if np.isinf(y).any():
        raise InputError(f"y[{np.isinf(y).argmax()}] is infinite")
    entries = np.zeros(0) if sp.issparse(X) else X
    if is_below(entries, FILL_FROM / 2) and is_below(y, FILL_FROM / 2):
        return _with_finite_entries(samples) if sp.issparse(X) else samples
    largest = np.max([entries.max(initial=0), -entries.min(initial=0), abs(y).max()])
    if largest < FILL_FROM or largest == np.inf:
        return _with_finite_entries(samples)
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
        samples = replace(samples, X=X[:, kept[:-1]], names=names, mask=_mask_of(samples.mask, kept[:-1], options))
    return _with_finite_entries(samples.take(rows))


def _mask_of(mask: np.ndarray | None, kept: Vector, options: SampleOptions) -> np.ndarray | None:
    if mask is None or options.is_plain:
        return None
    left = np.zeros(mask.shape, bool)
    left.flat[np.flatnonzero(mask)[kept]] = True
    return left
