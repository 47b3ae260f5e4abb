"""Leads a trimmed sum of the largest residuals towards a good stationary point, by proximal majorisation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.methods import method_named
from pmmcli.presolve.standard_form import Iterate
from pmmcli.solver.driver import Driver
from pmmcli.solver.memory import Memory


def points(problem: Problem, monitor: Monitor, memory: Memory) -> Iterator[tuple[Point, Penalties | None]]:
    """There are none unless dual-alm may run, and the fit has no constraints."""
    from pmmcli.methods.dual_alm.regression import Regression
    from pmmcli.methods.dual_alm.trimmed import proximal_majorisation

    assert problem.concave
    settings = monitor.settings
    method = method_named("dual-alm")
    if settings.method not in ("auto", method.name) or problem.m or not problem.hinges:
        return
    convex = problem._with(concave=None)
    reformulation = memory.reformulate(convex, settings)
    form = reformulation.form
    if method.unsupported(form):
        return
    monitor.method = method.name
    parameters = method.presets[settings.preset]
    rule = parameters.majorising
    data = Regression(form)
    trim = problem.concave.count
    if rule.tries_both:
        from_zero = True
        from_minimax = 2 * trim > data.k
    else:
        from_minimax = data.relative_penalty < rule.light_penalty * (data.k - trim)
        from_zero = not from_minimax

    def descent(start: Iterate | None) -> Iterator[tuple[Point, Penalties | None]]:
        for iterate in proximal_majorisation(data, trim, start, monitor, parameters):
            yield Point(*reformulation.restore(iterate), np.zeros(0)), iterate.penalties

    if from_zero:
        yield from descent(None)
    if from_minimax:  # a light penalty gives a dense fit, which is far from zero
        minimax = convex._with(c=np.append(convex.c[:-1], convex.c[-1] / data.k))
        inner = monitor.nested(tol=rule.start_tol, polish=False)
        yield from descent(reformulation.reduce(Driver(minimax, inner, None, memory).solve().residuals.point))
