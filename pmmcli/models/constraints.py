"""Linear conditions by name, such as  x2 + x3 = 3; 10% <= 'real estate' + banks <= 2 * energy.

    conditions = condition, separated by semicolons or line ends; # starts a comment
    condition  = sum (relation sum)+
    sum        = product (("+" | "-") product)*
    product    = factor (("*" | "/") factor)*, where a number may also stand directly before a name
    factor     = ("+" | "-")* (number ["%"] | name | quoted name | "(" sum ")")

The text is parsed, and never evaluated.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Text
from pmmcli.core.errors import InputError, quoted, suggestion

MAX_DEPTH = 50  # of parentheses
MAX_ENTRIES = 10**7  # of all rows together
LONGEST_NAME = 500  # a row's text is cut to this length for its name
TOKEN = re.compile(
    r"""[ \t]*(?:(?P<comment>\#.*)|(?P<end>[;\n])|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:[ ]?%)?)
    |(?P<name>[^\W\d][\w.@]*)|(?P<quoted>'[^'\n]*'|"[^"\n]*"|`[^`\n]*`)|(?P<relation><=|>=|==|=<|=>|[=<>≤≥])
    |(?P<operator>[-+*/()])|(?P<other>.))""",
    re.VERBOSE,
)
CONSTANT = -1  # its key among the columns
Linear = dict[int, float]  # coefficients by column


class Conditions(NamedTuple):
    """lower <= Ax <= upper. A row is named by its text."""

    names: list[str]
    A: sp.csr_array
    lower: Vector
    upper: Vector


class Token(NamedTuple):
    kind: str
    text: str


def parse(text: Text, names: Sequence[str], groups: Mapping[str, Sequence[int]] | None = None) -> Conditions:
    """A group stands for the sum of its columns."""
    meanings: dict[str, Sequence[int]] = {name: (j,) for j, name in enumerate(names)} | dict(groups or {})
    folded = {name.casefold(): name for name in meanings}
    rows: list[tuple[str, Linear, float, float]] = []
    entries = 0
    for line, label, tokens in _statements(text.content):
        try:
            for k, row in enumerate(_Parser(tokens, meanings, folded).condition(), 1):
                rows.append((label if len(label) <= LONGEST_NAME else f"{label[:60]}... (line {line}, part {k})", *row))
                if (entries := entries + len(row[0])) > MAX_ENTRIES:
                    raise InputError(f"the rows pass the limit of {MAX_ENTRIES} entries; give them as a matrix")
        except InputError as error:
            cause = f"in the constraint {quoted(label)}, {error.cause}"
            raise InputError(cause, file=text.source or "constraints", line=line, key="constraints") from None
    starts = np.cumsum([0, *(len(row[1]) for row in rows)])
    columns = np.fromiter(chain.from_iterable(row[1] for row in rows), int)
    values = np.fromiter(chain.from_iterable(row[1].values() for row in rows), float)
    A = sp.csr_array((values, columns, starts), shape=(len(rows), len(names))).sorted_indices()
    lower, upper = np.array([row[2:] for row in rows]).reshape(-1, 2).T
    return Conditions([row[0] for row in rows], A, lower, upper)


def _statements(content: str) -> Iterator[tuple[int, str, list[Token]]]:
    """The line, the text and the tokens of each."""
    line = 1
    found: list[re.Match[str]] = []
    for match in TOKEN.finditer(content + "\n"):
        if match.lastgroup == "end":
            if found:
                tokens = [Token(str(token.lastgroup), token[0].strip()) for token in found]
                yield line, content[found[0].start() : found[-1].end()].strip(), tokens
            line += match["end"] == "\n"
            found = []
        elif match.lastgroup != "comment":
            found.append(match)


class _Parser:
    def __init__(self, tokens: list[Token], meanings: Mapping[str, Sequence[int]], folded: Mapping[str, str]) -> None:
        self.tokens = [Token("end", ""), *reversed(tokens)]
        self.meanings = meanings
        self.folded = folded

    @property
    def next(self) -> Token:
        return self.tokens[-1]

    def condition(self) -> Iterator[tuple[Linear, float, float]]:
        left = self.sum(0)
        if self.next.kind == "end":
            raise InputError("there is no <=, >= or =")
        while self.next.kind != "end":
            relation = self._relation()
            right = self.sum(0)
            if self.next.kind != "end":
                self._require_relation()
            yield _row(left, relation, right)
            left = right

    def _relation(self) -> str:
        self._require_relation()
        return self.tokens.pop().text

    def _require_relation(self) -> None:
        if self.next.kind != "relation":
            raise InputError(f"{quoted(self.next.text)} is not expected; quote a name that holds spaces or signs")

    def sum(self, depth: int) -> Linear:
        total = self.product(depth)
        while self.next.kind == "operator" and self.next.text in "+-":
            _add(total, self.product(depth))
        return total

    def product(self, depth: int) -> Linear:
        left = self.factor(depth)
        while self.next.text in ("*", "/") or (self.next.kind in ("name", "quoted") and left.keys() == {CONSTANT}):
            divides = self.next.kind == "operator" and self.tokens.pop().text == "/"
            right = self.factor(depth)
            if right.keys() == {CONSTANT} and not (divides and right[CONSTANT] == 0):
                left = _times(left, 1 / right[CONSTANT] if divides else right[CONSTANT])
            elif left.keys() == {CONSTANT} and not divides:
                left = _times(right, left[CONSTANT])
            else:
                raise InputError("a term is not linear; multiply or divide names by numbers other than 0 only")
        return left

    def factor(self, depth: int) -> Linear:
        sign = 1.0
        while self.next.kind == "operator" and self.next.text in "+-":
            sign *= -1 if self.tokens.pop().text == "-" else 1
        kind, text = self.tokens.pop() if self.next.kind != "end" else self.next
        if kind == "number":
            return {CONSTANT: sign * (float(text.rstrip(" %")) / 100 if text.endswith("%") else float(text))}
        if kind in ("name", "quoted"):
            return dict.fromkeys(self._columns(text if kind == "name" else text[1:-1]), sign)
        if text != "(":
            raise InputError(f"a name or a number is missing {f'before {quoted(text)}' if text else 'at the end'}")
        if depth == MAX_DEPTH:
            raise InputError(f"the parentheses are nested past the limit of {MAX_DEPTH}")
        inner = self.sum(depth + 1)
        if self.next.text != ")":
            raise InputError("a parenthesis is never closed")
        self.tokens.pop()
        return _times(inner, sign)

    def _columns(self, name: str) -> Sequence[int]:
        if (known := name if name in self.meanings else self.folded.get(name.casefold())) is None:
            longer = [other for other in self.meanings if re.match(rf"{re.escape(name)}\W", other, re.IGNORECASE)]
            remedy = f"write {quoted(longer[0])} with its quotes" if longer else suggestion(name, self.meanings)
            raise InputError(f"the name {quoted(name)} is unknown; {remedy}")
        return self.meanings[known]


def _row(left: Linear, relation: str, right: Linear) -> tuple[Linear, float, float]:
    """The side with the names goes to the left, so that a multiplier belongs to the limit as it was written."""
    at_most = bool(set(relation) & set("<≤"))
    at_least = bool(set(relation) & set(">≥"))
    if left.keys() == {CONSTANT}:
        left, right = right, left
        at_most, at_least = at_least, at_most
    difference = dict(left)
    _add(difference, _times(right, -1))
    if not all(map(math.isfinite, difference.values())):
        raise InputError("a number is too large")
    limit = 0.0 - difference.pop(CONSTANT, 0.0)
    if not difference:
        raise InputError("nothing is named; quote a name that is a number")
    return difference, -np.inf if at_most else limit, np.inf if at_least else limit


def _times(linear: Linear, factor: float) -> Linear:
    return {key: factor * value for key, value in linear.items()}


def _add(total: Linear, linear: Linear) -> None:
    for key, value in linear.items():
        total[key] = total.get(key, 0.0) + value
