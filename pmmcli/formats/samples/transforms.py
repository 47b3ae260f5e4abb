"""The functions of a formula, with R's meanings. Each keeps in `_state` what it learns from the samples."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform
from scipy.interpolate import BSpline

from pmmcli.core.arrays import Vector
from pmmcli.core.options import spelled
from pmmcli.formats.tables.categories import Category

MOST_COLUMNS = 500  # of one spline or polynomial


def frame_of(columns: Mapping[str, Vector | Category], rows: int) -> pd.DataFrame:
    """A level starts with =, which tells it from the number of a spline's column."""
    series = {
        name: pd.Categorical.from_codes(column.codes, [f"={level}" for level in column.levels])
        if isinstance(column, Category)
        else column
        for name, column in columns.items()
    }
    return pd.DataFrame(series, None if series else range(rows))


def context() -> dict[str, Any]:
    plain: dict[str, Any] = {name: partial(_applied, getattr(np, name)) for name in ("log", "exp", "sqrt", "abs")}
    plain |= {"I": _numbers, "offset": _numbers}
    return plain | {
        "c": lambda *numbers: numbers,
        "C": factor,
        "factor": factor,
        "bs": bs,
        "poly": poly,
        "scale": scale,
    }


def _applied(function: np.ufunc, x: Any) -> Vector:
    """With one argument only, since NumPy would take a second for the place of its result."""
    return function(_numbers(x))


def _numbers(x: Any) -> Vector:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("it needs numbers, not a category")
    return np.asarray(x, float)


def _require_count(name: str, value: Any, least: int) -> int:
    if not least <= value <= MOST_COLUMNS or value % 1:
        raise ValueError(f"{name} must be a whole number from {least} to {MOST_COLUMNS}")
    return int(value)


@stateful_transform
def factor(x: Any, *, _state: dict[str, Any]) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        return x
    values = _numbers(x)
    levels = _state.setdefault("levels", np.unique(values).tolist())
    if len(strange := np.setdiff1d(values, levels)):
        raise ValueError(f"the level {spelled(float(strange[0]))} was not in the data of the fit")
    codes = np.searchsorted(levels, values)
    return pd.Series(pd.Categorical.from_codes(codes, [f"={spelled(level)}" for level in levels]))


@stateful_transform
def scale(x: Any, *, _state: dict[str, Any]) -> Vector:
    x = _numbers(x)
    return (x - _state.setdefault("mean", x.mean())) / _state.setdefault("spread", x.std(ddof=1))


@stateful_transform
def bs(x: Any, df: Any = None, knots: Any = (), degree: Any = 3, *, _state: dict[str, Any]) -> dict[int, Vector]:
    """B-splines, less the first, with df - degree inner knots at quantiles. Past the data, the end pieces go on."""
    x = _numbers(x)
    degree = _require_count("degree", degree, 1)
    if "knots" not in _state:
        if df is not None:
            knots = np.quantile(x, np.linspace(0, 1, _require_count("df", df, degree) - degree + 2)[1:-1])
        if not np.all((x.min() < np.array(knots)) & (np.array(knots) < x.max())) or x.min() == x.max():
            raise ValueError("its knots must lie strictly inside the data; lower df, or give knots=c(...)")
        _state["knots"] = np.sort(np.append(np.repeat([x.min(), x.max()], degree + 1), knots))
    basis = BSpline.design_matrix(x, np.array(_state["knots"]), degree, extrapolate=True).toarray()
    return dict(enumerate(basis.T[1:], 1))


@stateful_transform
def poly(x: Any, degree: Any = 1, raw: bool = False, *, _state: dict[str, Any]) -> dict[int, Vector]:
    """Orthonormal on the samples of the fit, by the three-term recurrence."""
    x = _numbers(x)
    degree = _require_count("degree", degree, 1)
    if raw:
        return {k: x**k for k in range(1, degree + 1)}
    if "centres" not in _state and len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    centres = _state.setdefault("centres", [])
    norms = _state.setdefault("norms", [np.sqrt(len(x))])
    basis = [0 * x, np.ones(len(x)) / norms[0]]
    for k in range(degree):
        centres += [x @ basis[-1] ** 2] if k == len(centres) else []
        column = (x - centres[k]) * basis[-1] - norms[k] * basis[-2]
        norms += [np.linalg.norm(column)] if k + 1 == len(norms) else []
        basis.append(column / norms[k + 1])
    return dict(enumerate(basis[2:], 1))
