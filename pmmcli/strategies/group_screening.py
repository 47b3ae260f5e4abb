"""A sparse fit on a few of its groups. The others stay at zero, and are admitted when they would move.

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
FEW_CONSTRAINTS = FIRST_VARIABLES / 2  # that so many variables can usually meet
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
        if not (problem.terms.groups or structure.differences or is_step):
            return Unsupported("it needs norms, cones or differences, or a step of a majorisation")
        if settings.sieve == "off" or settings.preset == "paper":
            return Unsupported("the settings turn it off")
        lasso = GroupLasso(problem)
        if structure.image or lasso.count < 2:
            return Unsupported("it needs groups of columns that may be zero")
        share = min(1, (profile.n - len(lasso.columns) + (profile.support or FIRST_VARIABLES)) / profile.n)
        part = profile.on_columns(share)
        is_suited = structure.is_fit or profile.constraints <= FEW_CONSTRAINTS
        pays = len(lasso.columns) > screening.PAYS_FROM and EXPECTED_SOLVES * _cost(part) < _cost(profile)
        if not (settings.sieve == "on" or (is_suited and pays)):
            return Unsupported("a few small solves would cost as much as the whole")
        return Estimate(math.nan, "most groups will be zero", (Part(part, EXPECTED_SOLVES),))

    def points(self, run: Run) -> Iterator[Step]:
        lasso = GroupLasso(run.problem)
        yield Progress(math.nan, {})
        point, scores = lasso.completed(*run.test.admissible(run.start), np.zeros(lasso.count, bool))
        batch = math.ceil(FIRST_VARIABLES * lasso.count / len(lasso.columns))
        chosen = lasso.is_used(point.x)
        needs_no_copies = not (run.profile.curved or screening.is_limited(run.problem.lb, run.problem.ub))
        chosen[scores.argmax()] = True

        def newcomers() -> Vector:
            return screening.newcomers(scores, chosen, max(batch, chosen.sum()), needs_no_copies)

        wanted = newcomers()
        for rounds in count():
            entering = FOLLOWERS * (scores[wanted] > 0).sum()
            is_near = entering <= lasso.is_used(point.x).sum()  # otherwise the point would mislead the plan
            if chosen.sum() + entering > MOST_SHARE * lasso.count:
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
                if len(wanted := newcomers()):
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


def _cost(profile: Profile) -> float:
    """Of the cheaper of the two methods that usually take such a problem."""
    return min(method.estimate(profile).flops for method in (interior, active_set))
