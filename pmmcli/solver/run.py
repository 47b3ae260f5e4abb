"""A Run: one problem on its way through the stages of its plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

from pmmcli.core.monitor import Monitor, OverBudget, Stop
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.status import LIMITS
from pmmcli.methods.algorithm import Progress, Step
from pmmcli.methods.profile import Profile
from pmmcli.optimality.certificates import Certificates
from pmmcli.optimality.judge import Candidate, Judge, Outcome
from pmmcli.optimality.paper_measures import model_error
from pmmcli.optimality.residuals import OptimalityTest, Residuals, worst
from pmmcli.presolve.stack import Stack
from pmmcli.solver.cache import Cache
from pmmcli.solver.general import StandardSolve
from pmmcli.solver.plan import Role, Stage, described, plan
from pmmcli.strategies.recentring import is_far_from_origin

USEFUL_START = 0.1  # the next stage goes on from the best point if its largest residual is below this
RECOVERY_SHARE = 1.0  # a last resort, or a recovery once there is an answer, may spend this share of the flops so far,
FREE_FLOPS = 4e10  # and always so many
WASTED_SHARE = 0.5  # of its budget, or else of its estimate, that a stage has spent if its failure is remembered


class Run:
    def __init__(
        self,
        problem: Problem,
        monitor: Monitor,
        start: Point | None = None,
        cache: Cache | None = None,
        test: OptimalityTest | None = None,
    ) -> None:
        self.problem = problem
        self.monitor = monitor
        self.settings = monitor.settings
        self.start = start
        self.cache = cache or Cache()
        self.test = test or OptimalityTest(problem)
        self.judge = Judge(self.test, monitor)
        self.certificates = Certificates(self.test, self.settings.tol)
        self.is_outermost = True  # of the runs that solve this very problem; only that one recentres and rescales
        self.may_recentre = True
        self.within: tuple[str, ...] = ()
        self.stage: Stage | None = None
        self._latest: Callable[[], Residuals] | None = None  # the point of a stage that proposes none as it goes

    @cached_property
    def profile(self) -> Profile:
        return self.cache.profile(self.problem, self.start, self.within)

    @cached_property
    def standard(self) -> StandardSolve:
        return StandardSolve(self)

    @cached_property
    def first(self) -> Residuals:
        return self.test.residuals(*self.test.admissible(self.start))

    @property
    def best(self) -> Residuals:
        """The point that the run would return if it ended now."""
        return self._latest() if self._latest else self.judge.best or self.first

    def outcome(self, presolved: Stack | None = None) -> Outcome:
        try:
            return self._follow(plan(self.profile, self.settings, presolved))
        except Stop as stop:
            # An interrupted solve will be run again, and should then give what an undisturbed one gives.
            suffices = self.judge.meets_aims and stop.args[0] != "interrupted"
            return (suffices and self.judge.answer) or Outcome(stop.args[0], self.best)

    def solve(
        self,
        problem: Problem,
        start: Point | None,
        monitor: Monitor,
        cache: Cache | None = None,
        test: OptimalityTest | None = None,
        restore: Callable[[Residuals], Residuals] | None = None,
        label: str | None = None,
        recentres: bool = True,
    ) -> Outcome:
        """The one way to a nested solve. A limit or a signal that ends it ends this run too.

        Args:
            restore: Turns the nested run's best point into ours, if this run ends meanwhile.
            label: What the summary says the solve ran within, if that is not the running stage.
        """
        self.monitor.check_interrupt()  # a nested solve that needs no step would never look
        inner = Run(problem, monitor, start, cache, test)
        inner.is_outermost = inner.may_recentre = recentres
        inner.within = self.within + ((label,) if label else (self.stage.algorithm.name,) if self.stage else ())
        if restore:
            self._latest = lambda: restore(inner.best)
        outcome = inner.outcome()
        if self.stage:
            self.monitor.method = monitor.method
        has_own_limit = monitor is not self.monitor and not monitor.has_room
        if outcome.status in LIMITS and not has_own_limit:
            raise Stop(outcome.status)
        return outcome

    @contextmanager
    def running(self, method: str, within: tuple[str, ...], reason: str) -> Iterator[dict]:
        """Keeps the entry of a method in the summary's `stages`. Repeated solves share one."""
        monitor = self.monitor
        monitor.method = method
        key = {"method": method, "within": [*self.within, *within]}
        entry = next((entry for entry in monitor.stages if key.items() <= entry.items()), None)
        if entry is None:
            monitor.stages.append(entry := key | {"reason": reason, "solves": 0})
            monitor.note(f"method: {', within '.join([method, *reversed(key['within'])])}, because {reason}")
        entry["solves"] += 1
        entry["ended"] = "handed over"
        try:
            yield entry
        except (Stop, OverBudget) as stop:
            entry["ended"] = stop.args[0] if isinstance(stop, Stop) else "over budget"
            raise

    def _follow(self, stages: Iterator[Stage]) -> Outcome:
        if proof := self.certificates.inconsistent_bounds():
            return Outcome("infeasible", self.first, proof)
        has_tried_all = False
        for stage in stages:
            if stage.role is not Role.RECOVERY:
                if has_tried_all and self.judge.answer:
                    break
                self._choose_start(is_after_stall=has_tried_all)
            flops = self.monitor.flops
            if outcome := self._try(stage):
                self.cache.failures.pop(stage.algorithm.name, None)
                return outcome
            self._note_failure(stage, self.monitor.flops - flops)
            has_tried_all |= stage.is_conclusive
        return self.judge.answer or Outcome("stalled", self.best)

    def _note_failure(self, stage: Stage, flops: float) -> None:
        """The next warm solves leave out a special method that has cost much. A cold start says little about them."""
        is_method = stage.role is Role.SPECIAL and not stage.algorithm.is_strategy
        allowed = stage.budget if stage.budget < math.inf else stage.flops
        if is_method and self.profile.support is not None and flops >= WASTED_SHARE * allowed:
            self.cache.failures[stage.algorithm.name] = self.profile.support

    def _choose_start(self, is_after_stall: bool) -> None:
        if self.judge.best and self.judge.best_error < USEFUL_START:
            self.start = self.judge.best.point
            self.first = self.judge.best
        elif is_after_stall:
            self.start = None

    def _try(self, stage: Stage) -> Outcome | None:
        monitor = self.monitor
        algorithm = stage.algorithm
        budget = stage.budget
        if stage.is_last_resort or (stage.role is Role.RECOVERY and self.judge.answer):
            budget = max(FREE_FLOPS, RECOVERY_SHARE * monitor.flops)
        monitor.allow(budget, stage.ceiling)
        self.stage = stage
        self._latest = None
        try:
            if algorithm.is_strategy:
                return self._consume(stage)
            if not algorithm.is_needed(self):
                return None
            with self.running(algorithm.name, algorithm.within(self.profile, self.settings), stage.reason) as entry:
                if outcome := self._consume(stage):
                    entry["ended"] = outcome.status
                elif stage.role in (Role.GENERAL, Role.RECOVERY):
                    entry["ended"] = "short of the aims" if self.judge.answer else "stalled"
                return outcome
        except OverBudget as error:
            if error.args[0] is not monitor:
                raise
            monitor.note(f"{algorithm.name} has spent its budget")
            return self._settled(stage)
        finally:
            monitor.allow(math.inf)
            self.stage = None

    def _consume(self, stage: Stage) -> Outcome | None:
        try:
            for step in stage.algorithm.points(self):
                if isinstance(step, Outcome):
                    return step
                self._record(step, stage)
                if isinstance(step, Candidate) and self.judge.offer(self._vetted(step, stage)):
                    break
        except FloatingPointError as error:  # a system that is not finite ends a stage, like a stall
            self.monitor.note(str(error))
        return self._settled(stage)

    def _vetted(self, candidate: Candidate, stage: Stage) -> Candidate:
        """No search for a conflict need follow a special stage, so its answer must not be able to hide one."""
        is_doubtful = stage.role is Role.SPECIAL and self.test.hidden_miss(candidate.residuals, self.settings.tol) > 1
        return candidate._replace(is_eligible=False) if is_doubtful else candidate

    def _settled(self, stage: Stage) -> Outcome | None:
        """The answer, unless it needs a second look because rounding far from the origin may hide a miss."""
        answer = self.judge.answer
        if not (answer and self.judge.meets_aims):
            return None
        is_exact = answer.polished and answer.residuals.absolute_gap <= self.settings.tol
        is_trusted = stage.role is Role.LEADING or (stage.role is Role.SPECIAL and not self.problem.m)
        if is_exact or is_trusted or not self.may_recentre or self.settings.criterion != "full":
            return answer
        return None if is_far_from_origin(self.problem, answer.residuals) else answer

    def _record(self, step: Step, stage: Stage) -> None:
        monitor = self.monitor
        if monitor.method == "auto":  # a strategy logs its start under the method that it will try first
            monitor.method = next(described(iter([stage]), self.profile, self.settings))["method"]
        if isinstance(step, Progress):
            self._latest = step.residuals or self._latest
            monitor.record(self.problem.sign * step.objective, step.measures, step.penalties)
        elif isinstance(step, Candidate):
            self._latest = None
            if step.is_logged:
                measures = self._measures(step.residuals) if monitor.is_read else {}
                monitor.record(self.problem.sign * step.residuals.objective, measures, step.penalties)

    def _measures(self, residuals: Residuals) -> dict[str, float]:
        measures = residuals.relative() | {f"kkt_{name}": value for name, value in self.test.kkt(residuals).items()}
        if not self.settings.follows_paper:
            return measures
        paper = worst(self.test.measures(residuals, self.settings.paper_rule(self.monitor.method)))
        return measures | {"paper": paper, "error": model_error(self.problem, residuals.point.x)}
