"""Solutions as HDF5, JSON and CSV, and the iteration log."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmmcli import __version__
from pmmcli.core.arrays import Vector
from pmmcli.core.data import Image
from pmmcli.core.errors import InputError
from pmmcli.core.monitor import BLANK_ROW, COUNTS, LOG_COLUMNS
from pmmcli.core.options import declared
from pmmcli.core.origin import Origin
from pmmcli.core.point import Point
from pmmcli.core.result import Result, strict
from pmmcli.core.roles import Roles
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.formats import images, output
from pmmcli.formats.source import Source

HDF5_SUFFIXES = (".h5", ".hdf5")
SUFFIXES = (*HDF5_SUFFIXES, ".json", ".csv")
RULES = 4  # of the tests and of the models' bases. A solution without the attribute is judged by the first.
LOG_TYPE = [
    (name, "S24" if name == "method" else "i8" if name in ("iteration", *COUNTS) else "f8") for name in LOG_COLUMNS
]


@dataclass
class Stored:
    """A solution file, as read."""

    summary: dict[str, Any]
    settings: dict[str, Any]
    reading: dict[str, Any]
    checksum: str | None
    point: Point
    model: dict[str, Any]
    certificate: dict[str, Any]
    log: np.ndarray | None
    path: dict[str, Any]
    Ax: Vector
    names: dict[str, list[str] | None]
    maximize: bool
    roles: Roles | None
    rules: int  # under which it was stored

    def as_result(self) -> Result:
        summary = self.summary
        rows = [] if self.log is None else [dict(zip(self.log.dtype.names or (), row)) for row in self.log.tolist()]
        known = {name: value for name, value in self.settings.items() if name in declared(Settings)}
        about = summary.get("input"), self.checksum, summary.get("model"), summary.get("params") or {}, self.reading
        return Result(
            summary.get("status", ""),
            summary.get("objective"),
            *self.point,
            self.Ax,
            residuals=summary.get("residuals", {}),
            kkt=summary.get("kkt", {}),
            iterations=summary.get("iterations", {}),
            seconds=summary.get("seconds", {}),
            method=summary.get("method", ""),
            message=summary.get("message", ""),
            model=self.model,
            certificate=self.certificate,
            log=[BLANK_ROW | dict.fromkeys(COUNTS, 0) | row | {"method": row["method"].decode()} for row in rows],
            settings=Settings(**known),
            origin=Origin(*about, self.names["variables"], self.names["rows"], self.roles),
            polished=summary.get("polished", False),
            paper=summary.get("paper", {}),
            maximize=self.maximize,
            stages=summary.get("stages", []),
            size=summary.get("size", {}),
            full_test=summary.get("full_test", summary.get("status") in SOLVED and known.get("criterion") == "full"),
        )


def write(path: str | Path, result: Result) -> None:
    suffix = Path(path).suffix.lower()
    if suffix in images.SUFFIXES:
        if "image" in result.model:
            output.write(path, images.encode(Image(result.model["image"], result.model["bits"]), suffix))
        return
    output.write(
        path, as_json(result) if suffix == ".json" else as_csv(result) if suffix == ".csv" else as_hdf5(result)
    )


def summary_text(summary: Mapping[str, Any]) -> str:
    return json.dumps(strict(summary), allow_nan=False)


def as_hdf5(
    result: Result, extra_attributes: Mapping[str, Any] | None = None, groups: Mapping[str, Any] | None = None
) -> bytes:
    from pmmcli.formats import containers, problem_file

    attributes = {
        "format": "pmm-solution",
        "version": 1,
        "pmm_version": __version__,
        "rules": RULES,
        "sense": "maximize" if result.maximize else "minimize",
        "status": result.status,
        "objective": result.objective,
        "summary": summary_text(result.summary()),
        "settings": json.dumps(asdict(result.settings)),
        "reading": json.dumps(result.origin.reading),
        "roles": result.origin.roles and json.dumps(result.origin.roles.plain()),
        "checksum": result.origin.checksum,
    }
    members: dict[str, Any] = result.point._asdict() | {"Ax": result.Ax}
    own = {
        "model": result.model,
        "certificate": result.certificate,
        "names": problem_file.names_of(result.origin, len(result.x)),
    }
    members |= {name: group for name, group in own.items() if group} | dict(groups or {})
    members["log"] = np.array([tuple(row[name] for name in LOG_COLUMNS) for row in result.log], LOG_TYPE)
    return containers.encode(attributes | dict(extra_attributes or {}), members)


def as_json(result: Result) -> bytes:
    from pmmcli.formats import problem_file

    vectors = {"x": result.x, "y": result.y, "v": result.v, "z": result.z}
    names = problem_file.names_of(result.origin, len(result.x))
    whole = result.summary() | vectors | {"outputs": result.model, "certificate": result.certificate, "names": names}
    return json.dumps(strict(whole), allow_nan=False).encode() + b"\n"


def as_csv(result: Result) -> bytes:
    """The variables with x and z, then the rows with Ax and y."""
    origin = result.origin
    of_bounds, of_limits = result.sensitivities
    lines: list[tuple[Any, ...]] = [
        (name(k), value, multiplier, kind, sensitivity)
        for kind, name, *columns in (
            ("variable", origin.variable, result.x, result.z, of_bounds),
            ("row", origin.row, result.Ax, result.y, of_limits),
        )
        for k, (value, multiplier, sensitivity) in enumerate(np.column_stack(columns).tolist())
    ]
    if np.isscalar(intercept := result.model.get("intercept")) and all(line[0] != "intercept" for line in lines):
        lines.append(("intercept", intercept, None, "output", None))  # the variable is that of centred columns
    return output.csv_text(("name", "value", "multiplier", "kind", "sensitivity"), lines).encode()


def write_log(path: str | Path, result: Result) -> None:
    output.write(
        path, output.csv_text(LOG_COLUMNS, ([row[name] for name in LOG_COLUMNS] for row in result.log)).encode()
    )


def read(path: str | Path) -> Stored:
    from pmmcli.formats import containers

    with containers.opened(Source(path)) as file:
        containers.require_format(file, "pmm-solution", [1])
        if missing := [name for name in "xyvz" if name not in file.names]:
            raise InputError(f"the solution has no dataset {missing[0]}")
        summary, settings, reading = (
            dict(json.loads(file.attribute(name) or "{}")) for name in ("summary", "settings", "reading")
        )
        # The plain attributes are what other tools show, so they are the claims that count.
        summary |= {name: value for name in ("status", "objective") if (value := file.attribute(name)) is not None}
        point = Point(*(np.array(file.get(name), float).ravel() for name in "xyvz"))
        model, certificate = (_members(file.group(name)) for name in ("model", "certificate"))
        return Stored(
            summary,
            settings,
            reading,
            file.attribute("checksum"),
            point,
            model,
            certificate,
            file.get("log"),
            _path(file),
            file.get("Ax") if "Ax" in file.names else np.full(len(point.y), np.nan),
            {kind: file.group("names").texts(kind) for kind in ("variables", "rows")},
            file.attribute("sense") == "maximize",
            Roles.from_plain(json.loads(roles)) if (roles := file.attribute("roles")) else None,
            rules if isinstance(rules := file.attribute("rules"), int) else 1,
        )


def _path(file: Any) -> dict[str, Any]:
    if "path" not in file.names:
        return {}
    about = {name: file.attribute(f"path_{name}") for name in ("parameter", "chosen")}
    about["cv"] = _members(file.group("path").group("cv"))
    return _members(file.group("path"), but="cv") | about


def _members(group: Any, but: str = "") -> dict[str, Any]:
    members = {name: group.get(name) for name in group.names if name != but}
    for name, value in members.items():
        if value.dtype.kind in "OS":
            members[name] = group.texts(name) if value.ndim else group.texts(name)[0]
        elif not value.ndim:
            members[name] = value.item()
    return members
