"""The published tables: what each row solves, and what the paper reports for it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pmmcli.core.errors import InputError, quoted
from pmmcli.formats import config

KEYS = ("paper", "criterion", "method", "linear_solver", "data", "tables")
PAPERS = ("as", "l1", "risk", "ipm")


class DataSet(NamedTuple):
    name: str
    files: dict[str, str]  # their names, by "input" or by a parameter
    fixed: dict[str, str]  # parameters and settings
    source: str


class Row(NamedTuple):
    data: DataSet
    varied: dict[str, str]
    figures: dict[str, float]

    @property
    def label(self) -> str:
        values = [f"{name}={value}" for name, value in self.varied.items()]
        return " ".join([self.data.name, *values] if self.data.files else values)


class Table(NamedTuple):
    name: str
    title: str
    paper: str
    remark: str
    model: str
    fixed: dict[str, str]
    as_published: dict[str, str]  # the settings that run the paper's own algorithm
    rows: list[Row]
    baseline: str | None  # the method of ours with which the table compares its own


def every_table() -> Iterator[Table]:
    for key in PAPERS:
        paper = config.read(str(Path(__file__).parent / f"{key}.yaml"), KEYS).values
        settings = {"preset": "paper"} | {name: paper[name] for name in ("criterion", "method", "linear_solver")}
        for name, table in paper["tables"].items():
            rows = [
                _row(_data_set(data, paper["data"][data]), table, cells)
                for data, lines in table["rows"].items()
                for cells in lines
            ]
            about = table["title"], paper["paper"], table.get("remark", "")
            yield Table(name, *about, table["model"], table["fixed"], settings, rows, table.get("baseline"))


def table_named(name: str) -> Table:
    tables = {table.name: table for table in every_table()}
    if name.lower() not in tables:
        raise InputError(f"there is no table {quoted(name)}; the tables are {', '.join(tables)}")
    return tables[name.lower()]


def _data_set(name: str, entry: dict[str, Any]) -> DataSet:
    return DataSet(name, entry.get("files", {}), entry.get("fixed", {}), entry.get("source", ""))


def _row(data: DataSet, table: dict[str, Any], cells: list[str]) -> Row:
    count = len(table["varied"])
    figures = dict(zip(table["figures"], map(float, cells[count:]), strict=True))
    return Row(data, dict(zip(table["varied"], cells)), figures)
