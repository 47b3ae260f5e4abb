"""pmm as a solver for Pyomo. Importing this module registers it: `SolverFactory("pmm").solve(model)`."""

from __future__ import annotations

from typing import Any

import scipy.sparse as sp

from pmmcli import __version__
from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.workflows.modelling import Limited, assembled, solved

try:
    import pyomo.environ as pyo
    from pyomo.common.collections import Bunch, ComponentMap
    from pyomo.core.expr.symbol_map import SymbolMap
    from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
    from pyomo.repn import generate_standard_repn
except ImportError as error:
    raise ImportError("pmmcli.pyomo needs Pyomo: pip install 'pmmcli[pyomo]'") from error

__all__ = ["PMM"]

ENDINGS = {
    "optimal": TerminationCondition.optimal,
    "infeasible": TerminationCondition.infeasible,
    "unbounded": TerminationCondition.unbounded,
    "time_limit": TerminationCondition.maxTimeLimit,
    "iteration_limit": TerminationCondition.maxIterations,
    "interrupted": TerminationCondition.userInterrupt,
    "stalled": TerminationCondition.minStepLength,
}
HARMLESS = (
    "Block",
    "Var",
    "Param",
    "Set",
    "RangeSet",
    "SetOf",
    "Expression",
    "Suffix",
    "Port",
    "BuildAction",
    "BuildCheck",
)


@pyo.SolverFactory.register("pmm", doc="Proximal methods of multipliers, for LPs and convex QPs")
class PMM:
    """Solves models with linear constraints and a linear or convex quadratic objective.

    Attributes:
        options: pmm's settings, as for `pmmcli.solve`.
        result: pmm's Result of the last solve.
    """

    name = "pmm"

    def __init__(self, options: Any = None, **settings: Any) -> None:
        self.options = Bunch(**dict(options or {}) | settings)
        self.result: Result | None = None

    def __enter__(self) -> PMM:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")[:3]))

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        warmstart: bool = False,
        options: Any = None,
        symbolic_solver_labels: bool = True,
    ) -> Any:
        """Fills the model's variables, and its suffixes `dual` and `rc`. The names in messages are always the model's.

        Raises:
            ValueError: The model has integers, or a part that is not linear or convex quadratic. It is named.
        """
        translation = Translation(model)
        settings = {"time_limit": timelimit, **self.options, **(options or {})}
        start = [variable.value for variable in translation.places] if warmstart else None
        self.result = solved(translation.problem, settings, start, tee)
        results = translation.results(self.result)
        if load_solutions and len(results.solution):
            model.solutions.load_from(results)
            results.solution.clear()
        return results


class Translation:
    """A model as a Problem, with those of its variables that are used and not fixed."""

    def __init__(self, model: Any) -> None:
        known = (*HARMLESS, "Objective", "Constraint")
        if others := [kind for kind in model.collect_ctypes(active=True) if kind.__name__ not in known]:
            raise InputError(f"pmm takes no {others[0].__name__}; it solves LPs and convex QPs")
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"the objectives {objectives[0].name} and {objectives[1].name} are both active; keep one")
        self.places = ComponentMap()
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        cost = self._parts(objectives[0].expr, objectives[0].name, True) if objectives else self._parts(0, "", True)
        self.constant = cost.constant  # left out of the problem, since a large one would loosen the test
        bodies = [self._parts(constraint.body, constraint.name, False) for constraint in self.constraints]
        rows = [
            Limited(it.name, *(None if limit is None else limit - body.constant for limit in (it.lb, it.ub)))
            for it, body in zip(self.constraints, bodies)
        ]
        self.problem: Problem = assembled(
            [Limited(variable.name, variable.lb, variable.ub) for variable in self.places],
            rows,
            [*map(self._terms, bodies)],
            self._terms(cost),
            Q=self._hessian(cost),
            maximize=bool(objectives) and objectives[0].sense == pyo.maximize,
        )

    def results(self, result: Result) -> Any:
        results = SolverResults()
        results.solver.name = PMM.name
        results.solver.termination_condition = ending = ENDINGS[result.status]
        results.solver.status = (
            TerminationCondition.to_solver_status(ending) if result.status != "stalled" else SolverStatus.warning
        )
        results.solver.message = results.solver.termination_message = result.verdict
        results.solver.wallclock_time = result.seconds["solve"]
        if result.objective is None:
            return results
        solution = Solution()
        solution.status = SolutionStatus.optimal if result.status == "optimal" else SolutionStatus.stoppedByLimit
        if result.status == "optimal":
            results.problem.lower_bound = results.problem.upper_bound = result.objective + self.constant
        reduced_costs, prices = result.sensitivities
        results._smap = SymbolMap()
        for j, variable in enumerate(self.places):
            results._smap.addSymbol(variable, f"x{j}")
            solution.variable[f"x{j}"] = {"Value": float(result.x[j]), "Rc": float(reduced_costs[j])}
        for i, constraint in enumerate(self.constraints):
            results._smap.addSymbol(constraint, f"r{i}")
            solution.constraint[f"r{i}"] = {"Dual": float(prices[i])}
        results.solution.insert(solution)
        return results

    def _parts(self, expression: Any, name: str, may_be_quadratic: bool) -> Any:
        parts = generate_standard_repn(expression, quadratic=may_be_quadratic)
        if parts.nonlinear_expr is not None:
            raise InputError(f"{name} is not linear{' or quadratic' * may_be_quadratic}, so pmm cannot take it")
        for variable in (*parts.linear_vars, *(variable for pair in parts.quadratic_vars for variable in pair)):
            if not variable.is_continuous():
                raise InputError(f"{variable.name} is an integer; core.relax_integer_vars gives the relaxation")
            self.places.setdefault(variable, len(self.places))
        return parts

    def _terms(self, parts: Any) -> list[tuple[int, float]]:
        return [(self.places[variable], value) for variable, value in zip(parts.linear_vars, parts.linear_coefs)]

    def _hessian(self, parts: Any) -> Any:
        if not parts.quadratic_vars:
            return None
        places = [[self.places[pair[side]] for pair in parts.quadratic_vars] for side in (0, 1)]
        half = sp.csr_array(([*map(float, parts.quadratic_coefs)], places), shape=(len(self.places),) * 2)
        return half + half.T
