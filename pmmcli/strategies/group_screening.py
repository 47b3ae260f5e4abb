"""A sparse fit or a wide LP on a few of its groups. The others stay at zero until they would move.

A variable with an l1 weight, or with a bound at zero, is a group of one. Unlike the sieve, this solves each small
problem to the end before it looks at the others. That suits the interior method, and so cones. The steps of a
majorisation need it too: their gradients cancel so far that a rough point would call for every variable. So does a
fused lasso, whose differences must share out an exact gradient among neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.settings import Settings
from pmmcli.methods import active_set, interior
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import Profile
from pmmcli.optimality.certificates import REACH
from pmmcli.optimality.judge import Candidate, Outcome
from pmmcli.presolve import screening
from pmmcli.presolve.group_lasso import GroupLasso
from pmmcli.presolve.reduction import embed

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

FIRST_VARIABLES = 100  # that the groups of a cold start have, about
ROOM = 2.5  # later rounds have so many times the variables that the constraints call for at first
SHEDDING_ROUNDS = 6  # after which no group leaves, so that none can cycle
EXPECTED_SOLVES = 4
MOST_SHARE = 0.5  # of the groups, beyond which the two or more rounds to come would cost as much as the whole
FOLLOWERS = 2  # groups that are expected to enter in the end, for each that would move now


class GroupScreening(Algorithm):
    name = "group screening"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        structure = profile.structure
        is_step = "majorisation" in profile.within and profile.is_warm and structure.sum_of_largest
        if not (problem.terms.groups or structure.differences or is_step or _is_wide_lp(profile)):
            return Unsupported("it needs norms, cones, differences, a step of a majorisation, or a very wide LP")
        if settings.sieve == "off" or settings.preset == "paper":
            return Unsupported("the settings turn it off")
        lasso = GroupLasso(problem)
        if structure.image or lasso.count < 2:
            return Unsupported("it needs groups of columns that may be zero")
        held = max(profile.support or FIRST_VARIABLES, ROOM * _for_constraints(profile))
        part = _on_groups(profile, lasso, held / len(lasso.columns))
        pays = profile.repays_screening(len(lasso.columns)) and EXPECTED_SOLVES * _cost(part) < _cost(profile)
        if not (settings.sieve == "on" or pays):
            return Unsupported("a few small solves would cost as much as the whole")
        return Estimate(math.nan, "most groups will be zero", (Part(part, EXPECTED_SOLVES),))

    def points(self, run: Run) -> Iterator[Step]:
        lasso = GroupLasso(run.problem)
        yield Progress(math.nan, {})
        point, scores = lasso.completed(*run.test.admissible(run.start), np.zeros(lasso.count, bool))
        batch = math.ceil(max(FIRST_VARIABLES, _for_constraints(run.profile)) * lasso.count / len(lasso.columns))
        chosen = lasso.is_used(point.x)
        needs_copies = run.profile.curved or screening.is_limited(run.problem.lb, run.problem.ub)
        marks = None if needs_copies else lambda: lasso.fingerprints
        must_meet_rows = run.profile.constraints and not run.start
        chosen[screening.strongest(scores, ~chosen, batch if must_meet_rows else 1)] = True

        def newcomers() -> Vector:
            return screening.newcomers(scores, chosen, max(batch, chosen.sum()), marks)

        wanted = newcomers()
        whole = _cost(run.profile)
        spent = 0.0
        for rounds in count():
            entering = FOLLOWERS * (scores[wanted] > 0).sum()
            is_near = entering <= lasso.is_used(point.x).sum()  # otherwise the point would mislead the plan
            spent += _cost(_on_groups(run.profile, lasso, (chosen.sum() + len(wanted)) / lasso.count))
            is_dear = rounds > 0 and spent > (1 if is_near else MOST_SHARE) * whole
            if is_dear or chosen.sum() + entering > MOST_SHARE * lasso.count:
                chosen[:] = True
            chosen[wanted] = True
            columns, hinges, part = lasso.restricted(chosen)
            run.monitor.note(f"group screening: {chosen.sum()} of {lasso.count} groups")
            x, y, v, z = point
            start = Point(x[columns], y, v[hinges], z[columns]) if is_near and (rounds or run.start) else None
            outcome = run.solve(part, start, run.monitor.auxiliary(), recentres=False)
            if "y" in (certificate := outcome.certificate or {}):
                y = np.append(certificate["y"], certificate.get("cones", []))
                x = embed(outcome.residuals.point.x, columns, len(z))
                if proof := run.certificates.farkas(y, REACH * (1 + abs(x)), x):
                    yield Outcome("infeasible", run.test.residuals(x, *point[1:3]), proof)
                scores = lasso.remedies(-run.test.constraints.A.tdot(y))
                if (scores[wanted := newcomers()] > 0).any():
                    continue
            if outcome.status != "optimal":
                return
            x, y, v, _ = outcome.residuals.point
            point, scores = lasso.completed(embed(x, columns, len(z)), y, embed(v, hinges, len(point.v)), chosen)
            wanted = newcomers()
            is_done = not (scores[wanted] > 0).any()
            residuals = run.test.measured(*point[:3], outcome.polished and is_done)
            yield Candidate(residuals, outcome.polished, is_eligible=is_done)
            if is_done:
                return
            if rounds < SHEDDING_ROUNDS:
                chosen &= lasso.is_used(point.x) | (scores > -screening.NEARLY)


def _on_groups(profile: Profile, lasso: GroupLasso, share: float) -> Profile:
    """The profile of a round that has this share of the groups, and all variables that are in none."""
    return profile.on_columns(1 - max(1 - share, 0) * len(lasso.columns) / profile.n)


def _for_constraints(profile: Profile) -> float:
    """The variables that a first round needs: the root of m n, as in the dual of Clarkson's sampling."""
    return 0 if profile.structure.is_fit else math.sqrt(profile.constraints * profile.n)


def _is_wide_lp(profile: Profile) -> bool:
    """A vertex has no more variables off their bounds than there are rows. Smaller LPs are left to pivoting."""
    needed = _for_constraints(profile)
    is_linear = not (profile.curved or profile.F.rows)
    return is_linear and needed >= FIRST_VARIABLES and EXPECTED_SOLVES * ROOM * needed < profile.screenable


def _cost(profile: Profile) -> float:
    """Of the cheaper of the two methods that usually take such a problem."""
    return min(method.estimate(profile).flops for method in (interior, active_set))
