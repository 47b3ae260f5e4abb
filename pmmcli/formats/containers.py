"""Named arrays from HDF5 (plain, anndata, MATLAB v7.3), older MAT files and .npz; and HDF5 for writing."""

from __future__ import annotations

import io
import math
import os
import warnings
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from typing import Any
from zipfile import BadZipFile, ZipFile

import h5py
import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import count
from pmmcli.core.errors import InputError, NewerFormat, blaming, quoted
from pmmcli.formats.npy import LONGEST_HEADER, decode_npy, require_room
from pmmcli.formats.source import Source
from pmmcli.linalg.machine import free_bytes

MAX_DIMENSION = 10**8
COMPRESSED_FROM = 2**16  # entries of an array,
ZEROS_A_VALUE = 20  # if it has so many for each that is not zero
CHUNK_ENTRIES = 1000  # a chunk holds about so many entries
DAMAGE = (OSError, LookupError, RuntimeError, TypeError, ValueError, OverflowError, EOFError, BadZipFile, zlib.error)


class Container:
    """The members of a file or a group. Nothing outside the file is read unless `follow_links` is set."""

    def __init__(self, members: Any, follow_links: bool = False, is_matlab: bool = False) -> None:
        self._is_matlab = is_matlab
        self._members = members
        self._follow_links = follow_links
        self.names = [str(name) for name in members if not str(name).startswith(("#", "__"))]

    def attribute(self, name: str) -> Any:
        return _plain(getattr(self._members, "attrs", {}).get(name))

    def group(self, name: str) -> Container:
        node = self._node(name) if name in self.names else None
        return Container(node if isinstance(node, h5py.Group) else {}, self._follow_links)

    def get(self, name: str) -> Any:
        """An array or a sparse matrix; None if there is no such member."""
        if name not in self.names:
            return None
        node = self._node(name)
        if isinstance(node, h5py.Group):
            return self.group(name)._composite(name)
        return self._array(name, node) if isinstance(node, h5py.Dataset) else node

    def setting(self, name: str) -> Any:
        """An attribute or, since MAT and .npz have none, a member that holds one word."""
        if (value := self.attribute(name)) is not None or name not in self.names:
            return value
        word = np.ravel(self.get(name))
        return "".join(map(chr, word)) if word.dtype == np.uint16 else _plain(word)  # as MATLAB 7.3 keeps characters

    def is_by_columns(self, name: str) -> bool:
        """Whether MATLAB wrote it."""
        return self._is_matlab or "MATLAB_class" in getattr(self._node(name), "attrs", {})

    def texts(self, name: str) -> list[str] | None:
        values = self.get(name)
        return None if values is None else [str(_plain(value)) for value in np.ravel(values)]

    def _node(self, name: str) -> Any:
        if isinstance(self._members, h5py.Group):
            self._vet(self._members, name, 0)
        return self._members[name]

    def _vet(self, group: h5py.Group, path: str, depth: int) -> None:
        """Follows a path link by link, so that no soft link can lead through an external one."""
        group = group.file if path.startswith("/") else group
        for part in (part for part in path.split("/") if part not in ("", ".")):
            link = group.get(part, getlink=True)
            if link is None or depth > 16:
                raise InputError(f"the link {quoted(path)} leads nowhere")
            if isinstance(link, h5py.ExternalLink):
                self._allow_outside(path)
            if isinstance(link, h5py.SoftLink):
                self._vet(group, link.path, depth + 1)
            group = group[part]

    def _allow_outside(self, name: str) -> None:
        if not self._follow_links:
            raise InputError(f"{quoted(name)} is a link to another file; --follow-links allows that")

    def _array(self, name: str, node: h5py.Dataset) -> np.ndarray:
        if node.is_virtual or node.external:
            self._allow_outside(name)
        if node.shape is None or node.attrs.get("MATLAB_empty"):
            return np.zeros(0)
        if (size := math.prod(node.shape) * max(8, node.dtype.itemsize)) > 1e8 and size > free_bytes() / 2:
            raise InputError(
                f"{name} has shape {node.shape} and needs {size / 1e9:.3g} GB, over the limit of half the free memory"
            )
        if node.dtype.names and {"colptr", "rowval"} <= set(node.dtype.names):
            raise InputError(f"{name} is a sparse matrix of JLD2, which is not read; save it with MAT.jl")
        array = np.asarray(node[()])
        return array.T if "MATLAB_class" in node.attrs else array  # MATLAB stores by columns

    def _composite(self, name: str) -> Any:
        if (rows := self.attribute("MATLAB_sparse")) is not None and "jc" in self.names:
            indptr = np.ravel(self.get("jc"))
            return _sparse(name, "csc", self.get("data"), self.get("ir"), indptr, (rows, len(indptr) - 1))
        if {"m", "n", "colptr", "rowval", "nzval"} <= set(self.names):
            indices, indptr = (self.get(part).astype(np.int64) - 1 for part in ("rowval", "colptr"))
            return _sparse(name, "csc", self.get("nzval"), indices, indptr, (self.get("m"), self.get("n")))
        if {"codes", "categories"} <= set(self.names) and (codes := self.get("codes")).min(initial=0) >= 0:
            return self.get("categories")[codes]
        if {"values", "mask"} <= set(self.names) and not self.get("mask").any():
            return self.get("values")
        layout = str(self.attribute("encoding-type") or self.attribute("h5sparse_format"))[:3]
        shape: Any = next((s for s in map(self.attribute, ("shape", "h5sparse_shape")) if s is not None), None)
        if layout not in ("csr", "csc") or np.size(shape) != 2 or not {"data", "indices", "indptr"} <= set(self.names):
            raise InputError(
                f"{name} is a group but not a sparse matrix, which needs the datasets data, indices and indptr "
                "and the attributes shape and encoding-type (csr_matrix or csc_matrix)"
            )
        return _sparse(name, layout, self.get("data"), self.get("indices"), self.get("indptr"), np.ravel(shape))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        return _plain(value.item())  # a cell of MATLAB holds an array
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _sparse(name: str, layout: str, data: Any, indices: Any, indptr: Any, shape: Any) -> Any:
    shape = tuple(int(_plain(size)) for size in shape)
    data, indices, indptr = (np.zeros(0, int) if part is None else np.ravel(part) for part in (data, indices, indptr))
    major, minor = shape if layout == "csr" else shape[::-1]
    if not 0 <= min(shape) <= max(shape) <= MAX_DIMENSION:
        raise InputError(f"{name} has shape {shape}; the limit is {MAX_DIMENSION} rows and columns")
    if any(part.dtype.kind not in "iuf" or (part != np.floor(part)).any() for part in (indices, indptr)):
        raise InputError(f"the indices and indptr of {name} must be whole numbers")
    indices = indices.astype(np.int64)
    indptr = indptr.astype(np.int64)
    if len(indptr) != major + 1:
        raise InputError(
            f"{name} is {layout} of shape {shape}, so its indptr needs {major + 1} entries, not {len(indptr)}"
        )
    if indptr[0] != 0 or (np.diff(indptr) < 0).any() or not indptr[-1] == len(indices) == len(data):
        raise InputError(f"the indptr of {name} must rise from 0 to the common length of its data and indices")
    if indices.min(initial=0) < 0 or indices.max(initial=-1) >= minor:
        raise InputError(
            f"the indices of {name} must be from 0 to {minor - 1}, but reach {indices.min()} to {indices.max()}"
        )
    if data.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers")
    return (sp.csr_array if layout == "csr" else sp.csc_array)((data.astype(float), indices, indptr), shape=shape)


@contextmanager
def opened(source: Source, follow_links: bool = False) -> Iterator[Container]:
    """Read-only and without locks, which shared file systems may not have."""
    try:
        with blaming(source.name):
            if source.format == "mat":
                yield Container(_old_mat(source), is_matlab=True)
            elif source.format == "npz":
                yield Container(_Archive(source.content))
            elif source.format == "hdf5":
                with _open_hdf5(source) as file:
                    yield Container(file, follow_links)
            else:
                raise InputError("this is not an HDF5 file")
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"cannot read it; it may be damaged or cut short ({error})", file=source.name) from None


def linked_files(path: str) -> list[str]:
    """The other files that an HDF5 file takes members or data from, directly or through further links."""
    found = [os.path.abspath(path)]
    for name in found:
        targets: list[str] = []
        with suppress(InputError, *DAMAGE), _open_hdf5(Source(name)) as file:
            _collect_targets(file, targets, set())
        for target in targets:
            beside = os.path.normpath(os.path.join(os.path.dirname(name), target))
            places = {beside, os.path.abspath(target)}  # the library tries both
            found += sorted(place for place in places if os.path.isfile(place) and place not in found)
    return found[1:]


def _collect_targets(group: h5py.Group, targets: list[str], seen: set[Any]) -> None:
    seen.add(group.id)
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            targets.append(link.filename)
        elif isinstance(link, h5py.HardLink) and isinstance(node := group[name], h5py.Dataset):
            targets += [place[0] for place in node.external or ()]
            targets += [source.file_name for source in node.virtual_sources()] if node.is_virtual else []
        elif isinstance(link, h5py.HardLink) and isinstance(node, h5py.Group) and node.id not in seen:
            _collect_targets(node, targets, seen)


def _open_hdf5(source: Source) -> h5py.File:
    try:
        return h5py.File(source.binary(), "r", locking=False)
    except OSError as error:
        if not source.on_disk or "lock" not in str(error):
            raise
    return h5py.File(source.path, "r")  # this process has it open already, with locks


class _Archive(Mapping[str, np.ndarray]):
    """The arrays of an .npz file, each unpacked when it is needed."""

    def __init__(self, content: bytes) -> None:
        self._file = ZipFile(io.BytesIO(content))

    def __iter__(self) -> Iterator[str]:
        return (name.removesuffix(".npy") for name in self._file.namelist())

    def __len__(self) -> int:
        return len(self._file.namelist())

    def __getitem__(self, name: str) -> np.ndarray:
        if (size := self._file.getinfo(f"{name}.npy").file_size) > free_bytes() / 4:
            raise InputError(f"{name} unpacks to {size / 1e9:.3g} GB, over the limit of a quarter of the free memory")
        with self._file.open(f"{name}.npy") as file:
            require_room(file.read(LONGEST_HEADER))
        return decode_npy(self._file.read(f"{name}.npy"))


def _old_mat(source: Source) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings(action="ignore"):
            members = loadmat(source.binary())
    except Exception as error:  # its reader has no exception of its own
        raise OSError(error) from None
    return {
        name: _sparse(name, "csc", M.data, M.indices, M.indptr, M.shape) if sp.issparse(M) and M.format == "csc" else M
        for name, M in members.items()
    }


def require_format(container: Container, expected: str, versions: Collection[int], optional: bool = False) -> None:
    found = container.attribute("format")
    version = container.attribute("version")
    if not (found is None and optional) and str(found) != expected:
        raise InputError(f"expected a {expected} file, but its format attribute is {quoted(found)}")
    if version is not None and found is not None and str(version).removesuffix(".0") not in map(str, versions):
        raise NewerFormat(f"it has format version {quoted(version)}, which is newer than this pmm; upgrade pmm")


def encode(attributes: Mapping[str, Any], members: Mapping[str, Any]) -> bytes:
    """An HDF5 file, built in memory: the library itself does not survive a full disk."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.attrs.update({name: value for name, value in attributes.items() if value is not None})
        _store(file, members)
    return content.getvalue()


def _store(group: h5py.Group, members: Mapping[str, Any]) -> None:
    for name, value in members.items():
        if isinstance(value, Mapping):
            _store(group.create_group(name), value)
        elif sp.issparse(value):
            _store(group, {name: {"data": value.data, "indices": value.indices, "indptr": value.indptr}})
            group[name].attrs.update({"shape": value.shape, "encoding-type": "csr_matrix"})
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            texts = np.array([item.replace("\0", " ") for item in value], object)
            group.create_dataset(name, data=texts, dtype=h5py.string_dtype())
        elif isinstance(value, np.ndarray) and value.ndim == 2 and _are_mostly_zero([value.ravel("K")]):
            group.create_dataset(name, data=value, compression="gzip", compression_opts=1)
        elif isinstance(value, np.ndarray) and _are_mostly_zero([value]):
            _store_used_columns(group, name, [value], ())
        elif isinstance(value, list) and _are_mostly_zero(value):
            _store_used_columns(group, name, value, (len(value),))
        elif value is not None:
            group[name] = value


def _are_mostly_zero(vectors: list[Any]) -> bool:
    """Whether these are numeric vectors with few values, and large enough for that to matter."""
    if not all(isinstance(row, np.ndarray) and row.ndim == 1 and row.dtype.kind in "fiu" for row in vectors):
        return False
    size = sum(map(len, vectors))
    return size > COMPRESSED_FROM and size > ZEROS_A_VALUE * sum(count(row != 0) for row in vectors)


def _store_used_columns(group: h5py.Group, name: str, rows: list[np.ndarray], height: tuple[int, ...]) -> None:
    """An ordinary dataset, in compressed chunks of a few columns. A chunk that is never written reads as zeros."""
    n = len(rows[0])
    width = min(n, 1 + CHUNK_ENTRIES // len(rows))
    firsts = width * np.unique(np.flatnonzero(reduce(np.logical_or, rows)) // width)
    columns = np.minimum(firsts[:, None] + np.arange(width), n - 1)
    chunks = np.stack([row[columns] for row in rows], axis=1)
    dataset = group.create_dataset(name, (*height, n), chunks.dtype, chunks=(*height, width), compression="gzip")
    for first, chunk in zip(firsts, chunks):
        dataset.id.write_direct_chunk((0,) * len(height) + (first,), zlib.compress(chunk.tobytes(), 1))
