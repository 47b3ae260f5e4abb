"""A proximal method of multipliers in which the l1 term enters by its proximal map, so that zeros are exact."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.linalg import norm

from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.kkt.solver import KKTSolver
from pmmcli.linalg.matrix import row_units
from pmmcli.methods import admm
from pmmcli.methods.prox_ssn.parameters import Parameters
from pmmcli.methods.prox_ssn.schedules import Progress, Schedule, schedule_for
from pmmcli.methods.prox_ssn.subproblem import Residual, Subproblem
from pmmcli.presolve.standard_form import Iterate, StandardForm


def prox_ssn(form: StandardForm, start: Iterate | None, monitor: Monitor, parameters: Parameters) -> Iterator[Iterate]:
    """The authors' code works on scaled rows."""
    if not monitor.settings.follows_authors:
        yield from _rounds(form, start, monitor, parameters)
        return
    m = form.constraints
    units = np.ones(form.m)
    units[:m] = row_units(form.R)[:m]
    R = form.R.scaled(1 / units, np.ones(form.n))
    scaled = replace(form, R=R, lower=form.lower / units[:m], upper=form.upper / units[:m])
    for iterate in _rounds(scaled, start and replace(start, y=start.y * units), monitor, parameters):
        yield replace(iterate, y=iterate.y / units)


def _rounds(form: StandardForm, start: Iterate | None, monitor: Monitor, parameters: Parameters) -> Iterator[Iterate]:
    """Algorithm PD-PMM."""
    asked = monitor.settings.admm_start
    if asked == "on" or (asked == "auto" and parameters.admm_start and not start):
        start = _admm_start(form, start, monitor, parameters)
    schedule = schedule_for(form, start, parameters, monitor.settings)
    start = start or form.cold_start()
    kkt = form.kkt_solver(monitor)
    plain = replace(form, D=np.zeros(form.n))
    x = start.x
    y = form.multipliers(start)[~form.l1_terms]
    while not schedule.exhausted:
        monitor.count("pmm")
        subproblem = Subproblem(plain, form.D, x, y, schedule)
        at, progress = _newton(subproblem, kkt, schedule, parameters, monitor)  # (2.7)
        if schedule.advance(progress):
            x = at.x
            y = np.clip(at.y, plain.terms.lo, plain.terms.hi)  # (2.8)
        iterate = form.iterate(subproblem.snapped(at), plain.total(y)[: form.m], Penalties(schedule.beta, schedule.rho))
        yield replace(iterate, next_penalty=schedule.rho)


def _newton(
    problem: Subproblem, kkt: KKTSolver, schedule: Schedule, parameters: Parameters, monitor: Monitor
) -> tuple[Residual, Progress]:
    """Algorithm SSN."""
    search = parameters.line_search
    at = problem.residual(problem.x, problem.y)  # (3.1)
    progress = Progress([at.merit], False, *problem.distances(at))
    while not schedule.is_solved(progress):
        monitor.count("ssn")
        kkt.policy = kkt.policy._replace(accuracy=schedule.krylov_accuracy(progress))
        dx, dy = problem.direction(at, kkt, parameters.refinement)  # (3.8)
        allowed = schedule.allowed_merit(progress)
        length = search.first
        trial = problem.residual(at.x + length * dx, at.y + length * dy)
        while length >= search.shortest and not trial.merit <= (1 - search.decrease * length) * allowed:  # (3.4)
            length *= search.backtrack
            trial = problem.residual(at.x + length * dx, at.y + length * dy)
        at = trial
        progress = Progress([*progress.merits, at.merit], length < search.shortest, *problem.distances(at))
    return at, progress


def _admm_start(form: StandardForm, start: Iterate | None, monitor: Monitor, parameters: Parameters) -> Iterate | None:
    """ADMM, to three digits. Its one system is factored, as in the paper, if that fits."""
    iterates = admm.METHOD.iterates(form, start, monitor.nested(linear_solver="auto"))
    for start in islice(iterates, parameters.admm_iterations // admm.REPORT_EVERY):
        if _error(form, start) <= parameters.admm_tolerance:
            break
    return start


def _error(form: StandardForm, iterate: Iterate) -> float:
    """(A.3), whose third part is zero at the point that ADMM reports."""
    values = form.R.dot(iterate.x)[: form.constraints]
    limits = np.clip(values, form.lower, form.upper)
    dual = form.gradient(iterate) + form.total(form.multipliers(iterate))[form.m :]
    return float(max(norm(values - limits) / (1 + norm(limits)), norm(dual) / (1 + norm(form.c))))
