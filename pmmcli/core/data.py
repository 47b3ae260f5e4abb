"""The data of the models, as readers hand it over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.roles import Roles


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
    roles: Roles | None = None
    has_classes: bool = False  # whether the caller vouches that the targets are classes, however seldom they recur
    offset: Vector | None = None  # which is added to the fit
    folds: Vector | None = None  # each sample's fold or, for ordered folds, its time
    has_intercept: bool | None = None  # what a formula says
    abscissa: Labelled | None = None  # the one column of numbers from which a formula made all features
    memo: dict[Any, Any] = field(default_factory=dict, init=False)  # what one fit derives from X for the next

    def take(self, rows: Vector) -> Samples:
        parts = {name: getattr(self, name) for name in ("X", "y", "weights", "groups", "offset", "folds")}
        return replace(self, abscissa=None, **{name: part[rows] for name, part in parts.items() if part is not None})


class Returns(NamedTuple):
    values: np.ndarray
    names: list[str] | None
    roles: Roles | None = None
    periods: Sequence[str] | None = None  # the label of each row
    dates: Vector | None = None  # a key for each that is equal for equal times, if the labels are dates

    @property
    def assets(self) -> list[str]:
        return self.names or [f"asset{j + 1}" for j in range(self.values.shape[1])]


class Image(NamedTuple):
    values: np.ndarray
    bits: int  # 8 or 16 if the file held such integers, else 0


class Labelled(NamedTuple):
    """The array that a parameter gives, with the names of its entries if they have any."""

    values: np.ndarray
    labels: list[str] | None = None
    source: str | None = None  # its file


class Text(NamedTuple):
    content: str
    source: str | None = None


class Groups(NamedTuple):
    rows: list[tuple[str, list[str]]]  # a member, and the groups that it is in
    source: str | None = None
