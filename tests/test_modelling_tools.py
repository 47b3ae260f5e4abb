"""PuLP, Pyomo and linprog, through the real libraries and beside SciPy's linprog."""

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, linprog

import pmmcli
import pmmcli.pyomo
from pmmcli.pulp import PMM

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
FOURTH = hasattr(pulp, "LpSolveStatus")
COSTS, ROWS, LIMITS = np.array([3.0, 4, 8, 20]), np.array([[-1, -1, -1, -1], [5, 2, 0, 0]]), [-12, 25]
TRUTH = linprog(COSTS, ROWS, LIMITS, bounds=(0, 7))


def pulp_model(sign=1, **kind):
    model = pulp.LpProblem("mix", pulp.LpMinimize if sign > 0 else pulp.LpMaximize)
    x = [(model.add_variable if FOURTH else pulp.LpVariable)(f"x{j}", 0, 7, **kind) for j in range(4)]
    model += sign * pulp.lpDot(COSTS.tolist(), x) + 1
    model += pulp.lpSum(x) >= 12, "need"
    model += 5 * x[0] + 2 * x[1] <= 25, "cap"
    model += x[0] <= 100
    return model, x


def pulp_status(outcome):
    return int(outcome.status if FOURTH else outcome)


@pytest.mark.parametrize("sign", [1, -1])
def test_pulp(sign, capsys):
    model, x = pulp_model(sign)
    solver = PMM(tol=1e-9, timeLimit=60, warmStart=True)
    assert pulp_status(model.solve(solver)) == 1 and capsys.readouterr().out.endswith("optimal\n")
    rows = model.constraints() if callable(model.constraints) else list(model.constraints.values())
    assert [pulp.value(model.objective), *(it.varValue for it in x)] == pytest.approx([sign * TRUTH.fun + 1, *TRUTH.x])
    assert [-sign * rows[0].pi, sign * rows[1].pi] == pytest.approx(TRUTH.ineqlin.marginals)
    assert [sign * it.dj for it in x] == pytest.approx(TRUTH.lower.marginals + TRUTH.upper.marginals)
    assert rows[2].slack == pytest.approx(100 - TRUTH.x[0])
    model += x[0] >= 6, "much"
    assert pulp_status(model.solve(solver)) == -1 and x[0].varValue is None
    assert "much" in solver.result.message and "cap" in solver.result.message


def test_pulp_refuses_integers_and_wrong_settings():
    model, _ = pulp_model(cat="Integer")
    for solver, cause in ((PMM(), "x0 is an integer"), (PMM(mip=False, toll=1), "'tol'")):
        with pytest.raises(pulp.PulpSolverError, match=cause):
            model.solve(solver)
    model.solve(PMM(mip=False, msg=False))
    assert pulp.value(model.objective) == pytest.approx(TRUTH.fun + 1)


def pyomo_model(sign=1):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(0, 7))
    model.idle = pyo.Var(within=pyo.Binary, initialize=1)
    model.idle.fix()
    model.cost = pyo.Objective(expr=sign * pyo.quicksum(COSTS[j] * model.x[j] for j in range(4)) + 1, sense=sign)
    model.need = pyo.Constraint(expr=sum(model.x.values()) + model.idle >= 13)
    model.part = pyo.Block()
    model.part.cap = pyo.Constraint(expr=(-5, 5 * model.x[0] + 2 * model.x[1], 25))
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("is_loaded", [True, False])
def test_pyomo(sign, is_loaded):
    model = pyomo_model(sign)
    solver = pyo.SolverFactory("pmm")
    solver.options["tol"] = 1e-9
    results = solver.solve(model, load_solutions=is_loaded)
    assert pyo.check_optimal_termination(results) and solver.result.settings.tol == 1e-9
    if not is_loaded:
        assert model.x[0].value is None
        model.solutions.load_from(results)
    assert pyo.value(model.cost) == pytest.approx(sign * TRUTH.fun + 1)
    assert [-sign * model.dual[model.need], sign * model.dual[model.part.cap]] == pytest.approx(TRUTH.ineqlin.marginals)
    assert [sign * model.rc[it] for it in model.x.values()] == pytest.approx(
        TRUTH.lower.marginals + TRUTH.upper.marginals
    )


def test_pyomo_takes_a_quadratic_objective_and_names_what_it_cannot_take():
    model = pyomo_model()
    solve = pyo.SolverFactory("pmm").solve
    model.cost.set_value((model.x[0] - 1) ** 2 + (model.x[0] - model.x[1]) ** 2 + 2)
    solve(model)
    assert [pyo.value(model.cost), model.x[1].value] == pytest.approx([2, 1], abs=1e-5)
    model.much = pyo.Constraint(expr=model.x[0] >= 6)
    results = solve(model)
    assert results.solver.termination_condition == "infeasible" and "part.cap" in results.solver.termination_message
    model.much.set_value(model.x[0] * model.x[1] <= 1)
    with pytest.raises(ValueError, match="much is not linear"):
        solve(model)
    model.much.deactivate()
    model.idle.unfix()
    with pytest.raises(ValueError, match="idle is an integer"):
        solve(model)


@pytest.mark.parametrize("bounds", [(0, 1), [(0, 1), (None, 2)] * 4, Bounds(0, 1)], ids=["pair", "pairs", "Bounds"])
def test_linprog_gives_what_scipy_gives(bounds):
    rng = np.random.default_rng(1)
    A, B, x = rng.normal(size=(14, 8)), rng.normal(size=(2, 8)), rng.random(8)
    given = rng.normal(size=8), sp.csr_array(A), A @ x + rng.random(14), B, B @ x
    ours = pmmcli.linprog(*given, bounds, method="highs", options={"maxiter": 99, "disp": False})
    theirs = linprog(*given, (0, 1) if isinstance(bounds, Bounds) else bounds)
    for name in ("x", "fun", "slack", "con", "status", "success"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-7)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert ours[name].marginals == pytest.approx(theirs[name].marginals, abs=1e-7)
        assert ours[name].residual == pytest.approx(theirs[name].residual, abs=1e-7)


def test_linprog_without_an_optimum():
    assert [(it.status, it.x) for it in (pmmcli.linprog([1], [[1]], [-1]), pmmcli.linprog([-1]))] == [
        (2, None),
        (3, None),
    ]
    with pytest.raises(ValueError, match="continuous"):
        pmmcli.linprog([1], integrality=[1])


def test_appended_rows_and_columns_start_from_the_last_point():
    solver = pmmcli.Solver(
        pmmcli.Problem(c=COSTS[:3], A=ROWS[:1, :3], row_upper=LIMITS[:1], lb=0, ub=7), method="active-set"
    )
    first = solver.solve()
    solver.update(pmmcli.Problem(c=COSTS, A=ROWS, row_upper=LIMITS, lb=0, ub=7))
    second = solver.solve()
    assert [second.log[0]["objective"], second.objective] == pytest.approx([first.objective, TRUTH.fun])
