"""The one place that chooses algorithms. A plan follows from a problem's profile and the settings alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum
from typing import Any, NamedTuple

from pmmcli.core.arrays import count
from pmmcli.core.errors import InputError
from pmmcli.core.settings import Settings
from pmmcli.methods import active_set, admm, coordinate, dual_alm, interior, prox_ssn
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Unsupported
from pmmcli.methods.control.fista import ProxGradient
from pmmcli.methods.control.multigrid import Multigrid
from pmmcli.methods.newton import Newton
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.methods.simplex import Pivoting
from pmmcli.presolve.stack import Stack, is_searched, presolve
from pmmcli.presolve.unused import UnusedColumns
from pmmcli.solver.general import General
from pmmcli.solver.recovery import RECOVERIES
from pmmcli.strategies.blocks import Blocks
from pmmcli.strategies.condensing import Condensing
from pmmcli.strategies.cutting_planes import CuttingPlanes
from pmmcli.strategies.group_screening import GroupScreening
from pmmcli.strategies.level_set import LevelSet
from pmmcli.strategies.lifting import Lifting
from pmmcli.strategies.majorisation import Majorisation
from pmmcli.strategies.presolving import Presolving
from pmmcli.strategies.relaxation import Relaxation
from pmmcli.strategies.row_screening import ConstraintScreening, RowScreening
from pmmcli.strategies.smoothing import Smoothing

EXTENDING: list[Algorithm] = [Majorisation(), Lifting()]  # for problems outside (P), which no method can take
SPECIAL_EXTENDING: list[Algorithm] = [CuttingPlanes(), LevelSet()]
SPLITTING: list[Algorithm] = [Blocks(), GroupScreening()]  # they cost no more than about the whole
SPECIAL: list[Algorithm] = [
    *(Pivoting(), Newton(), Multigrid(), ProxGradient()),
    *(RowScreening(), ConstraintScreening(), Condensing(), Smoothing(), Relaxation()),
]
SWEEPING = [General(coordinate.DESCENT), General(coordinate.ASCENT)]  # they hand their point to active-set
GENERAL = [General(package.METHOD) for package in (dual_alm, interior, prox_ssn, active_set, admm)]

PRESOLVE_OVERHEAD = 2 * MILLISECOND
PRESOLVE_PRODUCTS = 30  # with the matrices, that take as long as presolve
VARIABLE_FLOPS = 2e4  # each variable costs a solve at least so many, in passes over vectors
STRATEGY_OVERHEAD = 1 * MILLISECOND  # of a nested solve
OVERRUN = 2  # a special stage may take so many times its estimate before a dearer special one gets its turn


class Role(Enum):
    LEADING = "leading"  # a strategy whose nested solves do all that can be done
    SPECIAL = "special"  # fast where it works, and tried within a budget
    START = "start"  # it only prepares the point of the next stage
    GENERAL = "general"
    RECOVERY = "recovery"  # it asks why a general method has stalled


class Stage(NamedTuple):
    algorithm: Algorithm
    role: Role
    reason: str
    flops: float = math.nan  # as estimated, with those of the parts
    parts: tuple[Part, ...] = ()
    budget: float = math.inf  # in flops
    ceiling: float = math.inf  # a budget that grows with the support stops here, at the cost of interior
    is_last_resort: bool = False  # it may take very long, so its budget follows from what has been spent

    @property
    def is_conclusive(self) -> bool:
        """Whether it runs until it has the answer or stalls."""
        return self.role in (Role.LEADING, Role.GENERAL) and self.budget == math.inf


def presolved(profile: Profile, settings: Settings) -> Stack | None:
    """What presolve finds, unless a warm start is expected to finish sooner than presolve would."""
    problem = profile.problem
    cost = PRESOLVE_OVERHEAD + PRESOLVE_PRODUCTS * profile.product
    may_shrink = problem.n * VARIABLE_FLOPS > cost and not settings.follows_paper
    if not (settings.presolve and (is_searched(problem) or may_shrink)):
        return None
    if count(problem.lb > problem.ub) or count(problem.row_lower > problem.row_upper):
        return None
    if profile.is_warm and settings.method == "auto":
        first = next(plan(profile, settings))
        if first.role is Role.SPECIAL and first.flops < cost:
            return None
    if is_searched(problem):
        return presolve(problem)
    unused = UnusedColumns.of(problem, profile.matrices, cost / VARIABLE_FLOPS)
    return Stack(problem, [unused]) if unused else None


def plan(profile: Profile, settings: Settings, stack: Stack | None = None) -> Iterator[Stage]:
    """The stages in order. Each runs only if those before it leave no answer, so they are made on demand."""
    if stack:
        yield from _stages([Presolving(stack)], Role.LEADING, profile, settings)
    if required := _stages(EXTENDING, Role.LEADING, profile, settings):
        yield from _extending(required[0], profile, settings)
        return
    yield from _stages(SPLITTING, Role.LEADING, profile, settings)
    if (stages := profile.plans.get(settings)) is None:
        stages = profile.plans[settings] = (_chosen if settings.method == "auto" else _asked_for)(profile, settings)
    for stage in stages:
        yield stage
        if stage.is_conclusive and isinstance(stage.algorithm, General):
            method = stage.algorithm.method
            if method.finds_certificates or (settings.method == method.name != "dual-alm"):
                yield from _stages([kind(method) for kind in RECOVERIES], Role.RECOVERY, profile, settings)


def _extending(stage: Stage, profile: Profile, settings: Settings) -> Iterator[Stage]:
    """For a problem outside (P): the special strategies that look cheaper than this stage, the stage, and its fallback.

    The stage's time can be foreseen only where the interior method may solve it with a factor.
    """
    special = _stages(SPECIAL_EXTENDING, Role.SPECIAL, profile, settings)
    is_foreseen = special and settings.method in ("auto", "interior") and settings.allows_special
    cost = _cost_of_parts(stage.parts, settings) if is_foreseen else math.inf
    yield from (other._replace(budget=cost) for other in special if other.flops < cost)
    yield stage
    if is_foreseen:
        yield from (other._replace(is_last_resort=True) for other in special)


def _chosen(profile: Profile, settings: Settings) -> list[Stage]:
    """The special stages that look cheaper than the best general method, then that method, then its fallback."""
    general = _stages(GENERAL, Role.GENERAL, profile, settings)
    if settings.preset == "paper":
        for stage in general:
            if isinstance(stage.algorithm, General) and stage.algorithm.method.is_in_paper(profile):
                return [stage._replace(reason="its paper solves this model")]
    first, *others = sorted(general, key=_cost)
    cheapest = first
    sweeps = [stage for stage in _sweeps(profile, settings) if stage.flops < first.flops]
    if sweeps:
        first, *others = sorted(general, key=lambda stage: stage.algorithm.name != "active-set")
    fallback = next((stage for stage in others if stage.algorithm.name == "interior"), others[0])
    special = _special(profile, settings)
    special = sorted([*sweeps, *(stage for stage in special if stage.flops < first.flops)], key=_cost)
    special = special[:1] + [stage for stage in special[1:] if not stage.parts]  # a strategy tries them all itself
    ceiling = next(stage.flops for stage in general if stage.algorithm.name == "interior")
    budgeted = [
        stage._replace(budget=_budget(stage, following, cheapest), ceiling=ceiling)
        for stage, following in zip(special, [*special[1:], first])
    ]
    return budgeted + _general(first, fallback, profile, settings)


def _general(first: Stage, fallback: Stage, profile: Profile, settings: Settings) -> list[Stage]:
    """The interior method's time can be foreseen, outside the sieve. Another gives way once it has cost as much."""
    name = first.algorithm.name
    if name == "interior" or fallback.algorithm.within(profile, settings):
        return [first, fallback._replace(reason=f"it takes over if {name} stalls", is_last_resort=name == "interior")]
    is_cheaper = first.flops < fallback.flops  # otherwise it only comes first to go on from the sweeps
    return [
        first._replace(budget=max(is_cheaper * OVERRUN * first.flops, fallback.flops)),
        fallback._replace(reason=f"it takes over if {name} stalls, or has cost as much"),
        first._replace(reason="it goes on if interior stalls"),
    ]


def _special(profile: Profile, settings: Settings) -> list[Stage]:
    """A strategy is not even weighed against a method that will have finished meanwhile."""
    if not settings.allows_special:
        return []
    methods = _stages([kind for kind in SPECIAL if not kind.is_strategy], Role.SPECIAL, profile, settings)
    if any(stage.flops < STRATEGY_OVERHEAD for stage in methods):
        return methods
    return methods + _stages([kind for kind in SPECIAL if kind.is_strategy], Role.SPECIAL, profile, settings)


def _budget(stage: Stage, following: Stage, general: Stage) -> float:
    """Never more than the general method's cost, so that a wrong guess takes about twice the time."""
    return min(general.flops, max(following.flops, OVERRUN * stage.flops))


def _asked_for(profile: Profile, settings: Settings) -> list[Stage]:
    name = settings.method
    algorithm = next(algorithm for algorithm in (*GENERAL, *SWEEPING, *SPECIAL) if algorithm.name == name)
    if algorithm not in GENERAL and settings.linear_solver == "krylov":
        raise InputError(f"{name} has no Newton system for a Krylov method; use --method auto or --linear-solver auto")
    estimate = _estimate(algorithm, profile, settings)
    screened = []
    if algorithm not in GENERAL and settings.allows_special:
        screened = _stages([kind for kind in SPECIAL if kind.is_strategy], Role.SPECIAL, profile, settings)
    if isinstance(estimate, Unsupported):
        if not screened:
            raise InputError(f"{name} does not fit this problem: {estimate.reason}; use --method auto")
        return screened
    sweeps = [stage for stage in _sweeps(profile, settings) if name == "active-set" and stage.flops < estimate.flops]
    sweeps = [stage._replace(budget=estimate.flops) for stage in sweeps]
    asked = Stage(algorithm, Role.GENERAL if algorithm in GENERAL else Role.SPECIAL, "it was asked for", estimate.flops)
    return [*(stage for stage in screened if stage.flops < asked.flops), *sweeps, asked]


def _sweeps(profile: Profile, settings: Settings) -> list[Stage]:
    """A method or a linear solver that was asked for must run, even where the sweeps have found the answer."""
    if not settings.coordinate_start or profile.constraints:  # among constraints, active-set gains nothing by a start
        return []
    role = Role.SPECIAL if settings.method == settings.linear_solver == "auto" else Role.START
    return [stage for stage in _stages(SWEEPING, role, profile, settings) if stage.flops < math.inf]


def _stages(algorithms: list[Any], role: Role, profile: Profile, settings: Settings) -> list[Stage]:
    """Of the algorithms that can take the problem."""
    stages = []
    for algorithm in algorithms:
        if algorithm.name in profile.within + profile.failed:
            continue
        if isinstance(estimate := _estimate(algorithm, profile, settings), Unsupported):
            continue
        within = (*profile.within, algorithm.name)
        parts = tuple(part._replace(profile=replace(part.profile, within=within)) for part in estimate.parts)
        flops = estimate.flops
        if role is Role.SPECIAL:
            flops += _cost_of_parts(parts, settings)
        if not (parts and flops == math.inf):
            stages.append(Stage(algorithm, role, estimate.reason, flops, parts))
    return stages


def _estimate(algorithm: Algorithm, profile: Profile, settings: Settings) -> Estimate | Unsupported:
    if profile.problem.terms.groups and not algorithm.takes_groups:
        return Unsupported("it takes no norms or cones")
    return algorithm.estimate(profile, settings)


def _cost(stage: Stage) -> float:
    return stage.flops


def _cost_of_parts(parts: tuple[Part, ...], settings: Settings) -> float:
    return sum(part.solves * _cost_of_part(part, settings) for part in parts)


def _cost_of_part(part: Part, settings: Settings) -> float:
    try:
        return next(_plan_of_part(part, settings)).flops
    except InputError:  # the method that was asked for does not fit it
        return math.inf


def _plan_of_part(part: Part, settings: Settings) -> Iterator[Stage]:
    return plan(part.profile, replace(settings, method=part.method) if part.method else settings)


def described(stages: Iterator[Stage], profile: Profile, settings: Settings) -> Iterator[dict[str, Any]]:
    """The methods of the stages as one flat list, each with the strategies around it."""
    for stage in stages:
        algorithm = stage.algorithm
        for part in stage.parts:
            yield from described(_plan_of_part(part, settings), part.profile, settings)
        if not stage.parts:
            yield {
                "method": algorithm.name,
                "within": [*profile.within, *algorithm.within(profile, settings)],
                "reason": stage.reason,
                "role": stage.role.value,
                "flops": stage.flops,
                "budget": stage.budget,
            }


def finishing(stages: Iterator[Stage], settings: Settings) -> Stage:
    """The stage whose method gives the answer if all goes as planned."""
    stage = next(stage for stage in stages if stage.role is not Role.START)
    return finishing(_plan_of_part(stage.parts[-1], settings), settings) if stage.parts else stage
