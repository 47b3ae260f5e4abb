"""Every regression with every penalty and constraint, beside CVXPY's statement of the same model."""

import cvxpy as cp
import numpy as np
import pytest

import pmmcli
from pmmcli import InputError
from pmmcli.core.data import Text
from pmmcli.models.constraints import parse
from tests.support import METHODS, peer_optimum

rng = np.random.default_rng(0)
X = rng.normal(size=(120, 5)) * [1, 2, 0.5, 1, 3] + [0, 500, 0, 0, 0]
Y = (X - X.mean(axis=0)) @ [1, -1, 2, 0, 0.5] + rng.standard_t(3, 120)
SIGNS, WEIGHTS, FACTORS = np.sign(Y + rng.normal(size=120)), rng.integers(0, 4, 120), np.array([0, 1, 2, 1, 0.5])
LOSSES = {
    "quantile": ({"quantile": 0.3}, lambda fit: cp.maximum(0.3 * (Y - fit), 0.7 * (fit - Y))),
    "lasso": ({}, lambda fit: cp.square(Y - fit) / 2),
    "huber": ({"delta": 0.7}, lambda fit: cp.huber(Y - fit, 0.7) / 2),
    "svr": ({"epsilon": 0.4}, lambda fit: cp.pos(cp.abs(Y - fit) - 0.4)),
    "svm": ({}, lambda fit: cp.pos(1 - cp.multiply(SIGNS, fit))),
    "svm squared": ({"squared": True}, lambda fit: cp.square(cp.pos(1 - cp.multiply(SIGNS, fit)))),
    "logistic": ({}, lambda fit: cp.logistic(-cp.multiply(SIGNS, fit))),
}
LIMITS = {"coef_lower": "-9,-0.5,-9,0.1,-9", "coef_upper": 1.5, "constraints": "x1 + x3 = 2; intercept + 500 x2 >= 0.3"}


def limits(coef, intercept):
    return [coef >= [-9, -0.5, -9, 0.1, -9], coef <= 1.5, coef[0] + coef[2] == 2, intercept + 500 * coef[1] >= 0.3]


@pytest.mark.parametrize("name", LOSSES)
def test_all_pieces_together(name):
    params, loss = LOSSES[name]
    shares = WEIGHTS / WEIGHTS.sum()
    coef, intercept = cp.Variable(5), cp.Variable()
    scaled = cp.multiply(np.sqrt(shares @ (X - shares @ X) ** 2), coef)
    penalty = FACTORS @ (0.02 * cp.abs(scaled) + 0.05 * cp.square(scaled)) + 0.03 * cp.tv(scaled)
    best = cp.Problem(cp.Minimize(shares @ loss(X @ coef + intercept) + penalty), limits(coef, intercept))
    data = X, SIGNS if name.startswith(("svm", "logistic")) else Y
    shared = {"l1": 0.02, "l2": 0.1, "tv": 0.03, "penalty_factors": FACTORS, "standardize": True, "weights": WEIGHTS}
    result = pmmcli.solve(pmmcli.load(data, name.split()[0], **params, **shared, **LIMITS), tol=1e-9)
    assert result.objective == pytest.approx(best.solve(solver="CLARABEL"), rel=1e-6)
    assert result.model["coef"] == pytest.approx(coef.value, abs=1e-4)


@pytest.mark.parametrize(("method", "tv"), [("dual-alm", 0), ("interior", 0), ("active-set", 0), ("auto", 2)])
def test_a_cvar_regression_with_limits(method, tv):
    coef, intercept = cp.Variable(5), cp.Variable()
    risk = cp.sum_largest(cp.abs(X @ coef + intercept - Y), 20) + FACTORS @ cp.abs(coef) + tv * cp.tv(coef)
    problem = pmmcli.load(
        (X, Y), "cvar-regression", k=20, l1=1, tv=tv, penalty_factors=FACTORS, intercept=True, **LIMITS
    )
    best = cp.Problem(cp.Minimize(risk), limits(coef, intercept)).solve(solver="CLARABEL")
    assert pmmcli.solve(problem, method=method, tol=1e-8).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("model", "y", "params"), [("huber", Y, {}), ("svm", SIGNS, {"squared": True})])
def test_every_method_takes_soft_terms(method, model, y, params):
    problem = pmmcli.load((X, y), model, l1=0.01, coef_upper=0.8, **params)
    assert pmmcli.solve(problem, method=method, tol=1e-8).objective == pytest.approx(peer_optimum(problem), rel=1e-6)


def test_soft_terms_survive_conversion(pmm):
    np.savetxt("data.csv", np.c_[X, Y], delimiter=",")
    model = ["data.csv", "--model", "huber", "-p", "l1=0.1"]
    assert pmm("convert", *model, "-o", "p.h5", "-o", "p.mps").code == 0
    found = [pmm("solve", *given, "--tol", 1e-9, "--json").json["objective"] for given in (model, ["p.h5"], ["p.mps"])]
    assert found == pytest.approx([found[0]] * 3, rel=1e-7)


def test_the_language_of_constraints():
    text = "10% <= a + 'b c' <= 2*(a - D)/4  # note\n\n-tech == 3 a - -1;"
    names, A, lower, upper = parse(Text(text), ["a", "b c", "d"], {"tech": [0, 2]})
    assert A.toarray().tolist() == [[1, 1, 0], [0.5, 1, 0.5], [-4, 0, -1]]
    assert (lower.tolist(), upper.tolist()) == ([0.1, -np.inf, 1], [np.inf, 0, 1])
    assert names[2] == "-tech == 3 a - -1"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("area <= 1\naera >= 0", "line 2.*did you mean 'area'"),
        ("floor space <= 1", "write 'floor space' with its quotes"),
        ("area * area <= 1", "not linear"),
        ("area / 0 <= 1", "not linear"),
        ("area + 1", "no <="),
        ("(area <= 1", "never closed"),
        ("area <= ", "missing at the end"),
        ("7203 <= 1", "quote a name that is a number"),
        ("__import__('os') <= 1", "unknown"),
        ("(" * 999 + "area <= 1", "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_constraint_is_explained(text, words):
    with pytest.raises(InputError, match=words):
        parse(Text(text), ["area", "floor space"])
