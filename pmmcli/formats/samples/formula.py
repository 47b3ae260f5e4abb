"""A formula in R's notation, which turns the columns of a table into features.

formulaic expands the terms and codes the categories. It evaluates each factor as Python, so it never sees the user's
own text: columns get names of our making, and every node of each factor is checked against a list first.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, extra, listing, quoted
from pmmcli.core.matching import places_of
from pmmcli.core.result import strict
from pmmcli.formats.tables.categories import Category

FUNCTIONS = ("log", "exp", "sqrt", "abs", "I", "C", "factor", "bs", "poly", "scale", "offset", "c")
TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<call>[^\W\d][\w.]*)\s*\(
    |(?P<keyword>[A-Za-z]+)\s*=(?!=)|(?P<name>[^\W\d][\w.]*|`[^`]+`)|(?P<sign>[<>=!]=|\*\*|[-+*/:^~(),.<>])|(?P<other>.))""",
    re.VERBOSE,
)
NODES = (ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare)
OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.cmpop)
TRUTHS = {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False"}
COLUMN = re.compile(r"\b_(\d+)\b")  # our name for the column with this number
MAX_LENGTH = 10_000
MOST_TERMS = 10_000  # before equal ones are merged
SPARSE_FROM = 50  # levels


class Features(NamedTuple):
    X: Any
    names: list[str]
    y: Vector | None
    offset: Vector | None
    has_intercept: bool
    state: dict[str, Any]  # the knots, means and levels that new samples must keep, fit for JSON


class Formula:
    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: list[str] = []
        if len(text) > MAX_LENGTH:
            raise self._error(f"is past the limit of {MAX_LENGTH} letters")
        self._left, tilde, self._right = self._translated().partition("~")
        if not tilde or "~" in self._right or set(COLUMN.findall(self._left)) != {"0"} or "{}" in self._left:
            raise self._error("needs one column to the left of one ~, as in log(y) ~ a + b")
        if "0" in COLUMN.findall(self._right):
            raise self._error(f"has its target {quoted(self.columns[0])} on both sides")
        self.takes_the_rest = "{}" in self._right  # by a dot
        self.left_side = self._restored(self._left)
        self._terms(self._right.replace("{}", "_0"))

    def features(self, columns: Mapping[str, Vector | Category], y: Vector | None, rows: int, state: Any) -> Features:
        """`columns` are the predictors. With the `state` of a fit, they are treated as its samples were."""
        from pmmcli.formats.samples.transforms import context, frame_of

        places = places_of(self.columns[1:], list(columns))
        if None in places:
            raise self._error(f"names {quoted(self.columns[1 + places.index(None)])}, which is not a predictor here")
        if self.takes_the_rest:
            self.columns += [name for k, name in enumerate(columns) if k not in places]
            places += [k for k in range(len(columns)) if k not in places]
        data = {f"_{k}": [*columns.values()][place or 0] for k, place in enumerate(places, 1)}
        frame = frame_of(data, rows)
        terms = self._terms(self._right.replace("{}", " + ".join(data) or "1"))
        is_sparse = sum(len(it.levels) for it in data.values() if isinstance(it, Category)) > SPARSE_FROM
        state = dict(state or {})
        if y is not None and self._left.strip() != "_0":
            y = self._evaluated(self._terms(f"0 + I({self._left})"), frame_of({"_0": y}, 0), state, context())[0][:, 0]
        X, names = self._evaluated(terms, frame, state, context(), is_sparse)
        offsets = [j for j, name in enumerate(names) if name.startswith("offset(")]
        kept = [j for j, name in enumerate(names) if name != "Intercept" and j not in offsets]
        offset = X[:, offsets] @ np.ones(len(offsets)) if offsets else None
        names = [*map(self._restored, names)]
        return Features(
            X[:, kept], [names[j] for j in kept], y, offset, len(kept + offsets) < len(names), strict(state)
        )

    def _evaluated(
        self, terms: Any, frame: Any, state: dict[str, Any], context: dict[str, Any], is_sparse: bool = False
    ) -> tuple[Any, list[str]]:
        import formulaic

        output = "sparse" if is_sparse else "numpy"
        spec = formulaic.ModelSpec(terms, transform_state=state, output=output, na_action="ignore")
        try:
            with np.errstate(all="ignore"):
                matrix = spec.get_model_matrix(frame, context=context)
        except (formulaic.errors.FormulaicError, ValueError, TypeError, MemoryError) as error:
            factor = "".join(re.findall("`(.*?)`", str(error))[:1])
            raise self._error(self._restored(f"fails at {factor}: {error.__cause__ or error}")) from None
        state |= matrix.model_spec.transform_state
        values = matrix.__wrapped__
        return values.tocsr() if is_sparse else np.asarray(values, float), list(matrix.model_spec.column_names)

    def _translated(self) -> str:
        """With our names for the columns, ** for ^, and ({}) for a dot."""
        parts: list[str] = []
        in_call: list[bool] = []  # for each open parenthesis
        for match in TOKEN.finditer(self.text.strip()):
            kind = str(match.lastgroup)
            text = match[kind]
            if kind == "other":
                raise self._error(f"cannot hold {quoted(text)}; put a name with spaces or signs in `backticks`")
            if kind == "call" and text not in FUNCTIONS:
                raise self._error(f"calls {quoted(text)}, but its functions are {listing(FUNCTIONS, 20)}")
            if kind == "call" or text == "(":
                in_call.append(kind == "call" or any(in_call))
            elif text == ")" and in_call:
                in_call.pop()
            if kind == "name" and text not in TRUTHS:
                self.columns += [name] if (name := text.strip("`")) not in self.columns else []
                text = f"_{self.columns.index(name)}"
            elif kind == "number" and any(in_call) and parts[-1] == "**":
                text = repr(float(text))  # so that no whole number grows without end
            suffix = {"call": "(", "keyword": "="}.get(kind, "")
            parts.append((TRUTHS | {"^": "**", ".": "({})"}).get(text, text) + suffix)
        return " ".join(parts)

    def _terms(self, text: str) -> Any:
        formulaic = extra("formulaic", "formulas", "formula")
        try:
            if _most_terms(text) > MOST_TERMS:
                raise self._error(f"may expand past the limit of {MOST_TERMS} terms")
            terms = formulaic.Formula(text)
            factors = [factor for term in terms for factor in term.factors]
            nodes = [node for factor in factors for node in ast.walk(ast.parse(factor.expr, mode="eval"))]
        except (formulaic.errors.FormulaicError, SyntaxError, RecursionError, MemoryError) as error:
            raise self._error(f"cannot be read: {self._restored(str(error).splitlines()[0])}") from None
        if not all(map(_is_allowed, nodes)):
            raise self._error("may hold only columns, numbers, arithmetic, comparisons and calls of its functions")
        return terms

    def _restored(self, text: str) -> str:
        """In the user's words."""
        text = re.sub(r"\[(?:T\.)?=(.*?)\](?=:|$)", lambda level: f"={level[1]}", text.strip())
        text = re.sub(r" ?\*\* ?(\d+)\.0\b", r"^\1", text).replace("( ", "(").replace(" )", ")")
        return COLUMN.sub(lambda k: self.columns[int(k[1])] if int(k[1]) < len(self.columns) else k[0], text)

    def _error(self, cause: str) -> InputError:
        return InputError(f"the formula {quoted(self.text)} {cause}", key="formula")


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return node.id in FUNCTIONS or bool(COLUMN.fullmatch(node.id))
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id in FUNCTIONS
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):  # a power of whole numbers may never end
        exponent = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
        is_real = isinstance(exponent, ast.Constant) and isinstance(exponent.value, float)
        return is_real or any(COLUMN.fullmatch(getattr(part, "id", "")) for part in ast.walk(node))
    return isinstance(node, NODES + OPERATORS)


def _most_terms(text: str) -> float:
    """A bound on the terms that the signs outside calls make."""

    def count(node: ast.AST) -> float:
        if not isinstance(node, ast.BinOp):
            return count(node.operand) if isinstance(node, ast.UnaryOp) else 1.0
        left = count(node.left)
        if isinstance(node.op, ast.Pow):
            return left ** min(float(getattr(node.right, "value", MOST_TERMS)), 20) if left < MOST_TERMS else left
        right = count(node.right)
        return left + right + (left * right if isinstance(node.op, ast.Mult | ast.Div) else 0)

    return count(ast.parse(text.strip().replace(":", "*"), mode="eval").body)


def require_finite(features: Features, lines: Vector, left_side: str) -> None:
    """A logarithm of zero, say."""
    weights = np.ones(len(features.names))
    parts = {"a term": features.X @ weights, left_side: features.y, "the offset": features.offset}
    for name, values in parts.items():
        if values is not None and values.dtype.kind == "f" and not np.isfinite(values).all():
            i = int(np.isfinite(values).argmin())
            if name == "a term":
                row = features.X[[i]]
                name = features.names[np.isfinite(row.toarray() if hasattr(row, "toarray") else row).argmin()]
            raise InputError(f"{name} is not finite here; shift the column, or remove the row", line=int(lines[i]))
