"""Leads a trimmed sum of the largest residuals towards a good stationary point, by proximal majorisation."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.monitor import Penalties
from pmmcli.core.point import Point
from pmmcli.core.settings import Settings
from pmmcli.methods import dual_alm
from pmmcli.methods.algorithm import Estimate
from pmmcli.methods.dual_alm.regression import Regression
from pmmcli.methods.dual_alm.trimmed import Reached, proximal_majorisation
from pmmcli.methods.profile import Profile
from pmmcli.presolve.standard_form import Iterate

if TYPE_CHECKING:
    from pmmcli.solver.run import Run


def applies(profile: Profile, settings: Settings) -> bool:
    """Only if dual-alm may run, and the fit has no constraints."""
    may_run = settings.method in ("auto", "dual-alm") and not profile.A.rows
    return may_run and isinstance(dual_alm.estimate(profile), Estimate)


def points(run: Run) -> Iterator[tuple[Point, Penalties | None]]:
    if applies(run.profile, run.settings):
        with run.running("dual-alm", ("majorisation",), "short, proximal steps reach better points than full ones"):
            yield from _descents(run)


def _descents(run: Run) -> Iterator[tuple[Point, Penalties | None]]:
    problem = run.problem
    monitor = run.monitor
    assert problem.concave
    convex = problem._with(concave=None)
    reformulation = run.cache.reformulate(convex, run.settings)
    form = reformulation.form
    parameters = dual_alm.METHOD.parameters(monitor)
    rule = parameters.majorising
    data = Regression(form)
    trim = problem.concave.count
    if rule.tries_both:
        from_zero = True
        from_minimax = 2 * trim > data.k
    else:
        from_minimax = data.relative_penalty < rule.light_penalty * (data.k - trim)
        from_zero = not from_minimax

    def descent(
        start: Iterate | None, rival: Reached | None
    ) -> Generator[tuple[Point, Penalties | None], None, Reached]:
        monitor.method = "dual-alm"
        steps = proximal_majorisation(data, trim, start, monitor, parameters, rival)
        while True:
            try:
                iterate = next(steps)
            except StopIteration as end:
                return end.value
            yield Point(*reformulation.restore(iterate), np.zeros(0)), iterate.penalties

    first = (yield from descent(None, None)) if from_zero else None
    if from_minimax:  # a light penalty gives a dense fit, which is far from zero
        minimax = convex._with(c=np.append(convex.c[:-1], convex.c[-1] / data.k))
        inner = monitor.nested(tol=rule.start_tol, polish=False)
        yield from descent(reformulation.reduce(run.solve(minimax, None, inner, run.cache).residuals.point), first)
