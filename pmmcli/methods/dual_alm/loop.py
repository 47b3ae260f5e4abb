"""A proximal augmented Lagrangian method on the dual. Its Newton steps are in the samples, with the active features."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.kkt.solver import KKTSolver
from pmmcli.methods.algorithm import StallCounter
from pmmcli.methods.dual_alm.parameters import Parameters
from pmmcli.methods.dual_alm.regression import Regression
from pmmcli.methods.dual_alm.schedules import schedule_for
from pmmcli.methods.dual_alm.subproblem import Schedule, Subproblem, Trial
from pmmcli.presolve.standard_form import Iterate, StandardForm


def dual_alm(form: StandardForm, start: Iterate | None, monitor: Monitor, parameters: Parameters) -> Iterator[Iterate]:
    """Algorithm 1."""
    data = Regression(form)
    schedule = schedule_for(data, start, parameters.growth)
    newton = Newton(data, schedule, parameters, monitor)
    patience = StallCounter(parameters.patience)
    u, x, z = data.unpack(start)
    while not patience.is_over:
        monitor.count("pmm")
        at, steps = newton.minimise(Subproblem(data, schedule, u, x, z, parameters.slack_step))  # (11)
        u = at.u
        x = at.x
        z = at.z
        schedule.grow(next((factor for most, factor in parameters.factors if steps <= most), parameters.retreat), u)
        patience.observe(at.moved / schedule.base_eta)
        yield Iterate(*data.pack(u, x, at.level), Penalties(schedule.eta, schedule.rho), schedule.base_eta)


class Newton:
    """Algorithm 2."""

    def __init__(self, data: Regression, schedule: Schedule, parameters: Parameters, monitor: Monitor) -> None:
        self.schedule = schedule
        self.parameters = parameters
        self.monitor = monitor
        self.kkt = KKTSolver(np.zeros(len(data.b)), None, data.AT, monitor.settings, monitor, parameters.linear_algebra)

    def minimise(self, problem: Subproblem) -> tuple[Trial, int]:
        """The last point, and the number of steps."""
        at = problem.centre()
        for steps in range(self.parameters.max_newton):
            self.monitor.count("ssn")
            h, G, delta = problem.hessian(at)
            self.kkt = self.kkt.with_matrix(G)
            self.kkt.update(h, delta)
            du = self.kkt.descend(at.gradient, self.parameters.krylov_accuracy)  # (14)
            decrement = -(at.gradient @ du)
            if not decrement > 0:
                return at, steps
            at = problem.line_search(at, du, self.parameters.line_search)
            if self.schedule.is_solved(at, decrement):
                break
        return at, steps + 1
