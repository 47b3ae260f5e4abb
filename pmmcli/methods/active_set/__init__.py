"""The active-set method of [AS]."""

import math

from pmmcli.kkt import dual_update
from pmmcli.methods.active_set.loop import active_set
from pmmcli.methods.active_set.parameters import PAPER, TUNED
from pmmcli.methods.algorithm import Estimate
from pmmcli.methods.method import Method
from pmmcli.methods.profile import MILLISECOND, Profile

SMOOTH_STEPS = 12  # Newton steps of a fit without kinks, and as many again for an l1 term or bounds
STEPS_A_ROOT = 5.0  # further steps, over the square root of the number of rows that end on their kinks
RIDGE_STEPS = 40  # at most so many of those, if every variable has a curvature,
STEPS_A_CONDITION = 5.0  # and so many more for the root of the profile's condition
STEPS_A_FACTOR = 6  # of those, which update a large factor, cost as much as a new one
TIED_STEPS = 200  # steps where the active rows are tied to each other, and change one after another
FEW_ACTIVE = 12  # with so many rows a variable, few are active whatever they stand for
PRODUCTS = 3  # with the matrices, in one step
CG_PRODUCTS = 60.0  # with the active rows, where CG stands in for a factor,
CG_PRODUCTS_A_CONDITION = 150.0  # so many more for that root,
CG_PRODUCTS_A_CONSTRAINT = 2.0  # and for each constraint, whose stiff row adds an outlying eigenvalue
TERM_FLOPS = 1100.0  # the vector work of one step, for each term
STEP_OVERHEAD = 0.15 * MILLISECOND


def estimate(profile: Profile) -> Estimate:
    rest = PRODUCTS * profile.product + TERM_FLOPS * profile.terms + STEP_OVERHEAD
    if _has_tied_rows(profile):
        steps = TIED_STEPS + STEPS_A_ROOT * math.sqrt(profile.rows + profile.n)
        factor = profile.factor(profile.n, profile.A, profile.C, profile.F)
        return Estimate(steps * (factor + rest), "its steps hold only the active rows")
    n = profile.expected_support if profile.repays_screening(profile.screenable) else profile.n
    is_soft = profile.problem.terms.is_soft
    counts = 2 * n, math.inf if is_soft else 2 * n + len(profile.problem.terms.groups.rows), math.inf
    active = [block.part(rows, n / (profile.n or 1)) for block, rows in zip((profile.A, profile.C, profile.F), counts)]
    on_kinks = STEPS_A_ROOT * math.sqrt(min(n, profile.constraints + (0 if is_soft else profile.C.rows)))
    cg_products = CG_PRODUCTS + CG_PRODUCTS_A_CONSTRAINT * profile.constraints
    if profile.curved >= profile.n - 1:
        root = math.sqrt(profile.condition * n / (profile.n or 1))
        on_kinks = min(on_kinks, RIDGE_STEPS + STEPS_A_CONDITION * root)
        cg_products += CG_PRODUCTS_A_CONDITION * root
    factor = min(profile.factor(n, *active), cg_products * sum(block.product for block in active))
    updated = factor if profile.coupling else min(factor, dual_update.OVERHEAD + factor / STEPS_A_FACTOR)
    flops = SMOOTH_STEPS * (1 + bool(profile.screenable)) * (factor + rest) + on_kinks * (updated + rest)
    return Estimate(flops, "most rows are samples, and few of them are active at a time")


def _has_tied_rows(profile: Profile) -> bool:
    structure = profile.structure
    terms = profile.problem.terms
    if terms.is_soft and (terms.groups or structure.differences):  # soft samples are all active, as in a loss
        return True
    if not profile.F.rows and profile.C.rows - len(terms.groups.rows) > FEW_ACTIVE * profile.n:
        return False
    if len(terms.cone_rows) or FEW_ACTIVE * len(terms.groups.rows) > profile.C.rows > 0:  # groups are always active
        return True
    if structure.differences or structure.image or (profile.F.rows and profile.C.rows):
        return True
    if profile.F.rows and not (profile.penalised or profile.curved) and profile.expected_support >= profile.F.rows:
        return True  # a fit that interpolates its samples is degenerate
    is_plain_fit = structure.is_fit and not structure.sum_of_largest
    return not (is_plain_fit or profile.constraints + profile.C.rows > FEW_ACTIVE * profile.n)


def _is_plain_fit(profile: Profile) -> bool:
    return profile.structure.is_fit and not profile.structure.differences and not profile.F.rows


METHOD = Method(
    "active-set", active_set, {"tuned": TUNED, "paper": PAPER}, estimate, takes_groups=True, is_in_paper=_is_plain_fit
)
