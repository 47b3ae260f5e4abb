"""The message of a result: what conflicts, what runs away, or why progress ended."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import listing
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.optimality.certificates import Certificate
from pmmcli.optimality.judge import Outcome
from pmmcli.optimality.residuals import ROUNDING, OptimalityTest, Residuals, worst

NOISE = 1e-12  # of the largest entry of a certificate
MOST_NAMES = 8
UNSCALED = 1e9  # the ratio of magnitudes from which a change of units is worth suggesting


def explain(outcome: Outcome, check: OptimalityTest, settings: Settings) -> str:
    problem = check.problem
    origin = problem.origin
    certificate = outcome.certificate or {}
    if "crossed" in certificate:
        return f"the lower limit of {certificate['crossed']} exceeds its upper limit"
    if outcome.status == "infeasible":
        cause = problem.hooks.why_infeasible() or _conflict(check, certificate)
        return ". ".join(filter(None, [cause, problem.hooks.remedy_for_conflict()]))
    if outcome.status == "unbounded":
        return f"the objective improves without end along {listing(map(origin.variable, _largest(certificate['ray'])))}"
    if outcome.status not in ("optimal", "stalled"):
        return ""
    is_stalled = outcome.status == "stalled"
    cause = (_stall if is_stalled else _short_of_aims)(check, outcome.residuals, settings)
    remark = problem.hooks.remark(outcome.residuals.point.x, is_stalled)
    return "; ".join(filter(None, [cause, remark, outcome.remark]))


def _conflict(check: OptimalityTest, certificate: Certificate) -> str:
    problem = check.problem
    y = certificate["y"]
    z = certificate["z"]
    origin = problem.origin
    lengths = check.A.sparse().row_lengths

    def kind_of_row(i: int) -> Hashable:
        return y[i] > 0, problem.row_lower[i] == problem.row_upper[i], int(lengths[i]).bit_length() // 2

    rows = _largest(np.append(y, certificate.get("cones", [])))
    cones = dict.fromkeys(_constraint(problem, i) for i in rows[rows >= problem.m].tolist())
    names = _by_family(rows[rows < problem.m], origin.row, kind_of_row), listing(cones, MOST_NAMES)
    text = f"these rows conflict: {', '.join(filter(None, names))}"
    if len(bounds := _largest(z)):
        text += f"; with the bounds on {_by_family(bounds, origin.variable, lambda j: z[j] > 0)}"
    return text


def _constraint(problem: Problem, i: int) -> str:
    """The name of a row of A or, past those, of the cone that the row belongs to."""
    if i < problem.m or not (groups := problem.terms.groups):
        return problem.origin.row(i)
    return problem.origin.cone(int(np.searchsorted(np.cumsum(groups.sizes[groups.is_cone]), i - problem.m, "right")))


def _by_family(entries: Vector, name: Callable[[int], str], kind: Callable[[int], Hashable]) -> str:
    """Many entries are listed as families of the same kind and the same name but for digits, the rarest first."""
    if len(entries) <= MOST_NAMES:
        return listing(map(name, entries.tolist()), MOST_NAMES)
    families: dict[Hashable, list[int]] = {}
    for k in sorted(entries.tolist()):
        families.setdefault((re.sub(r"\d+|[\[(].*", "", name(k)), kind(k)), []).append(k)
    ordered = sorted(families.values(), key=len)
    parts = [
        ", ".join(map(name, family)) if len(family) < 3 else f"{name(family[0])} and {len(family) - 1} like it"
        for family in ordered[:MOST_NAMES]
    ]
    hidden = sum(map(len, ordered[MOST_NAMES:]))
    return ", ".join(parts) + (f" and {hidden} more" if hidden else "")


def _largest(vector: Vector) -> Vector:
    """The entries that are not noise, the largest first."""
    size = abs(vector)
    return np.argsort(-size, kind="stable")[: np.count_nonzero(size > NOISE * size.max())]


def _short_of_aims(check: OptimalityTest, residuals: Residuals, settings: Settings) -> str:
    if settings.criterion != "full":
        if check.is_optimal(residuals, settings.tol):
            return ""
        errors = ", ".join(f"{name} {value:.1e}" for name, value in residuals.relative().items())
        return f"it passes --criterion {settings.criterion}, but not the full test ({errors}), so it may be far off"
    shortfalls = check.shortfalls(residuals, settings.tol)
    if shortfalls.rows > 1:
        return missed_row(check, residuals, settings.tol) + ", which is the most that could be reached"
    if shortfalls.objective > 1:
        error = residuals.absolute_gap + check.distant_gap(residuals)
        return f"the objective is near zero, and is known to within {error:.1g}"
    terms = abs(check.problem.c0) + abs(check.problem.c) @ abs(residuals.point.x)
    if (error := ROUNDING * terms) > settings.tol * (1 + abs(residuals.objective)):
        return f"the objective is a difference of terms of {terms:.1g}, so rounding may move it by {error:.1g}"
    return ""


def missed_row(check: OptimalityTest, residuals: Residuals, tol: float) -> str:
    i = int(np.argmax(residuals.violation / check.allowed_violation(residuals, tol)))
    row = _constraint(check.problem, i)
    return f"row {row} is missed by {residuals.violation[i]:.2g}, among terms of {residuals.row_terms[i]:.2g}"


def hiding_gradient(check: OptimalityTest, residuals: Residuals) -> str:
    return f"the gradient is small, but over the size of the data it may hide {check.distant_gap(residuals):.1g}"


def _stall(check: OptimalityTest, residuals: Residuals, settings: Settings) -> str:
    """Which part of the test stays unmet, where, and what to try."""
    problem = check.problem
    relative = residuals.relative()
    tol = settings.tol
    error = worst(relative)
    if error == np.inf:
        cause = "the residuals are not finite"
    elif relative["primal"] >= max(error, tol) or (error <= tol and not check.rows_suffice(residuals, tol)):
        cause = missed_row(check, residuals, tol)
    elif error <= tol and residuals.is_lost_to_rounding:
        largest = problem.origin.variable(int(abs(residuals.point.x).argmax()))
        cause = f"{largest} is so large that rounding hides the residuals"
    elif error <= tol and not check.gradient_suffices(residuals, tol):
        cause = hiding_gradient(check, residuals)
    elif error <= tol:
        cause = "the residuals are below tol in the problem's own units, but not after equilibration"
    else:
        j = int(np.argmax(residuals.e / (1 + residuals.gradient_terms)))
        where = f", most in the gradient of {problem.origin.variable(j)}" if residuals.e[j] else ""
        cause = f"the {'dual residual' if relative['dual'] == error else 'gap'} stays at {error:.1e}{where}"
    remedies = [f"--tol {10 ** np.ceil(np.log10(10 * max(error, tol))):.0e}"] if error < 1e-3 else []
    remedies += ["--method auto"] if settings.method != "auto" else []
    remedies += ["--linear-solver auto"] if settings.linear_solver != "auto" else []
    sizes = abs(np.concatenate([problem.c, residuals.point.x]))
    if not remedies or sizes.max() > UNSCALED:
        remedies.append("units in which the numbers are nearer to 1 (pmm info shows their ranges)")
    return f"no more progress towards tol = {tol:g}: {cause}. Try {', or '.join(remedies)}"
