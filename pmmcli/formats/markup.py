"""Tables for a reader, in Markdown and LaTeX. A name stays text, whatever signs it holds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pmmcli.formats import output

SUFFIXES = (".csv", ".md", ".tex")
DIGITS = 5
LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
LATEX |= {sign: "\\" + sign for sign in "&%$#_{}"}


def write(path: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """CSV keeps every digit."""
    as_text = {".md": _markdown, ".tex": _latex}.get(Path(path).suffix.lower(), output.csv_text)
    output.write(path, as_text(header, rows).encode(errors="replace"))


def _markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$!])", r"\\\1", _line(value)) if isinstance(value, str) else _number(value)

    rows = list(rows)
    rule = ["---" if side == "l" else "---:" for side in _sides(header, rows)]
    lines = [map(cell, header), rule, *(map(cell, row) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _latex(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return "".join(LATEX.get(sign, sign) for sign in _line(value))
        number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", _number(value))
        return number and f"${number}$"

    rows = list(rows)
    first, *others = (" & ".join(map(cell, row)) + r" \\" for row in (header, *rows))
    opening = rf"\begin{{tabular}}{{{_sides(header, rows)}}}"
    return "\n".join([opening, r"\hline", first, r"\hline", *others, r"\hline", r"\end{tabular}", ""])


def _sides(header: Sequence[str], rows: list[Sequence[Any]]) -> str:
    return "".join("l" if any(isinstance(row[k], str) for row in rows) else "r" for k in range(len(header)))


def _line(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _number(value: Any) -> str:
    return "" if value is None or value != value else f"{value:.{DIGITS}g}" if isinstance(value, float) else str(value)
