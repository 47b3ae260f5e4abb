"""A column as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import pmmcli.formats.tables._words as _words
from pmmcli.core.arrays import Vector


class Words(NamedTuple):
    """Cell k is text[span[k, 0] : span[k, 1]]."""

    text: bytes
    span: np.ndarray

    @classmethod
    def of(cls, words: Sequence[str]) -> Words:
        encoded = [word.encode(errors="replace") for word in words]
        ends = np.cumsum([0, *map(len, encoded)], dtype=np.uint32)
        return cls(b"".join(encoded), np.column_stack([ends[:-1], ends[1:]]))

    def word(self, cell: int) -> str:
        first, end = self.span[cell]
        return _decoded(self.text[first:end])

    def take(self, cells: Vector | slice) -> Words:
        is_all = isinstance(cells, np.ndarray) and cells.dtype == bool and cells.all()
        return self if is_all else Words(self.text, self.span[cells])

    def distinct(self) -> tuple[list[str], Vector]:
        """The distinct words in the order of their first cells, and for each cell the place of its word."""
        words, codes = _words.distinct(*self)
        return [*map(_decoded, words)], codes


def _decoded(raw: bytes) -> str:
    return raw.decode(errors="replace").replace('""', '"')
