"""The papers' own rules, held to their published figures, and pmm reproduce."""

import gzip
import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmmcli
from benchmarks import problems as made
from pmmcli.workflows.papers.tables import every_table

DATA = Path(__file__).parents[2] / "data"
AS_PUBLISHED = {"preset": "paper", "criterion": "paper"}


def outliers(seed=0, samples=60, features=4, bad=6):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(samples, features))
    coef = np.arange(1.0, features + 1)
    y = X @ coef + 0.01 * rng.normal(size=samples)
    y[:bad] += 40
    return X, y, coef


def test_convection_control_takes_about_the_published_rounds(pmm):
    """Table 3 of Pougkakiotis and Gondzio has 16 rounds and 48 Newton steps."""
    row = pmm("reproduce", "l1-3", "--rows", "level=6 l1=1e-5", "--json").json
    assert (row["paper"]["pmm"], row["preset"]["status"], row["default"]["status"]) == (16, "optimal", "optimal")
    assert (row["preset"]["pmm"], row["preset"]["ssn"]) == pytest.approx((16, 48), rel=0.2)
    assert row["default"]["pmm"] < 10
    assert row["preset"]["krylov"] > 0 == row["default"]["krylov"]
    assert pmm("reproduce", "l1-3", "--rows", "level=6 l1=1e-5", "--json").json == row  # even the seconds
    shown = pmm("reproduce", "l1-3", "--rows", "level=6 l1=1e-5").out
    assert "within 30% of the paper's" in shown and "--criterion authors" in shown


def test_the_authors_test_gives_their_counts_and_passes_for_no_other(pmm):
    """Table 1 of Pougkakiotis and Gondzio has 11 rounds and 33 Newton steps."""
    domain = ["-p", "level=6", "-p", "origin=-1", "-p", "edge_variables=true", "-p", "boundary=1"]
    flags = ["--method", "prox-ssn", "--preset", "paper", "--criterion", "authors", "--tol", "1e-5", "--json"]
    weights = ["-p", "l1=1e-2", "-p", "l2=1e-2"]
    counts = pmm("solve", "--model", "poisson-control", *domain, *weights, *flags, "-o", "u.h5").json["iterations"]
    assert (counts["pmm"], counts["ssn"]) == (11, pytest.approx(33, rel=0.3))
    checks = [pmm("check", "u.h5", *more).code for more in ([], ["--criterion", "paper"], ["--criterion", "full"])]
    assert checks == [0, 1, 1]


def test_reproduce_lists_each_paper_and_names_the_data_it_lacks(pmm, tmp_path):
    assert {line["table"].split("-")[0] for line in pmm("reproduce", "--json").lines} == {"as", "l1", "risk", "ipm"}
    assert pmm("reproduce", "as-7").refused("abalone_scale", "libsvmtools")
    assert pmm("reproduce", "as-1").refused("as-2")
    assert pmm("reproduce", "l1-1", "--rows", "none").refused("level=6")
    (tmp_path / "sets/deep").mkdir(parents=True)
    with open(DATA / "topics.libsvm", "rb") as plain, gzip.open("sets/deep/real-sim.gz", "wb") as packed:
        shutil.copyfileobj(plain, packed)
    ran = pmm("reproduce", "as-10", "--data", "sets", "--json")
    assert (ran.code, len(ran.lines)) == (0, 4) and "news20.binary" in ran.err
    assert pmm("status", "results/as-10", "--json").json["statuses"] == {"optimal": 8}


def test_the_rows_of_each_table_have_labels_of_their_own():
    for table in every_table():
        assert len({row.label for row in table.rows}) == len(table.rows) > 0


CASES = {
    "active-set": (lambda: made.model("quantile", made.tall(200), l1=0.01), {"primal", "dual", "box"}),
    "prox-ssn": (lambda: made.model("poisson-control", level=4, l1=0.01), {"primal", "dual", "box"}),
    "admm": (lambda: made.model("lasso", made.tall(50, 5), l1=0.1), {"primal", "dual", "box"}),
    "interior": (lambda: pmmcli.load(DATA / "topics.libsvm", model="logistic", l1=5e-3), {"primal", "dual", "mu"}),
    "dual-alm": (lambda: made.model("cvar-regression", made.tall(80, 9), k=8, l1=0.5), {"eta_p", "eta_d", "eta_gap"}),
}


@pytest.mark.parametrize("method", CASES)
def test_each_method_stops_on_the_measures_of_its_paper(method):
    make, names = CASES[method]
    result = pmmcli.solve(make(), method=method, tol=1e-7, **AS_PUBLISHED)
    assert (result.status, set(result.summary()["paper"]) - {"eta_kkt"}) == ("optimal", names)
    assert result.log[-2]["paper"] > 1e-7 >= result.log[-1]["paper"] == max(result.paper[name] for name in names)
    assert result.objective == pytest.approx(pmmcli.solve(make(), tol=1e-9).objective, rel=1e-3)


@pytest.mark.parametrize("params", [{}, {"intercept": True}, {"coef_upper": 0.1}], ids=str)
def test_eta_kkt_vanishes_only_at_the_optimum(params):
    problem = made.model("cvar-regression", made.tall(80, 9), k=8, l1=0.5, **params)
    early, final = (pmmcli.solve(problem, method="dual-alm", tol=1e-9, max_iter=n, **AS_PUBLISHED) for n in (1, None))
    assert early.paper["eta_kkt"] > 1e-4 and final.paper["eta_kkt"] < 1e-8


def test_the_log_follows_the_classification_error():
    X, y, _ = outliers()
    labels = (y > 0) ^ (np.arange(len(y)) % 7 == 0)
    result = pmmcli.solve(pmmcli.load((X, labels), "logistic", l1=0.01), method="interior", preset="paper")
    predicted = X @ result.model["coef"] + result.model["intercept"] > 0
    assert result.log[0]["error"] > result.log[-1]["error"] == np.mean(predicted != labels) > 0


def test_twenty_steps_of_twenty_minres_iterations_restore_an_image(pmm):
    """The budget of Section 5.2 of De Simone and others. The optimum has an RMSE of 6.04."""
    flags = ["--preset", "paper", "--set", "max_krylov=20", "--max-iter", "20", "--log", "log.csv"]
    pmm("solve", "--config", DATA.parent / "configs/deblur.yaml", *flags)
    errors = np.genfromtxt("log.csv", delimiter=",", names=True)["error"]
    assert errors[0] > 40 and 6 < errors[-1] < 6.5


def test_check_confirms_the_papers_criterion_but_not_more(pmm):
    flags = ["--model", "cvar-regression", "-p", "target=rent", "-p", "l1=1", "--preset", "paper", "--tol", "1e-3"]
    assert pmm("solve", DATA / "rents.csv", *flags, "--criterion", "paper", "-o", "fit.h5").code == 0
    assert pmm("check", "fit.h5", "--json").json["criterion"] == "paper"
    assert [pmm("check", "fit.h5", *more).code for more in ([], ["--tol", "1e-12", "--criterion", "paper"])] == [0, 1]


def test_the_published_penalties():
    result = pmmcli.solve(CASES["dual-alm"][0](), method="dual-alm", **AS_PUBLISHED)
    sigma = np.array([row["rho"] for row in result.log[1:8]])
    assert sigma[1:] / sigma[:-1] == pytest.approx([1, 1, 1.3, 1, 1, 1.3])
    result = pmmcli.solve(CASES["active-set"][0](), method="active-set", **AS_PUBLISHED)
    assert (result.log[1]["beta"], result.log[1]["rho"]) == pytest.approx((50 * 1.2, 100 * 1.4))


def test_the_preconditioner_keeps_its_factor_while_the_active_set_stands():
    problem = made.model("poisson-control", level=5, origin=-1, boundary=1, l1=0.01)
    counts = pmmcli.solve(problem, method="active-set", linear_solver="krylov", tol=1e-4, **AS_PUBLISHED).iterations
    assert 0 < counts["factorizations"] < 0.8 * counts["ssn"]


@pytest.mark.parametrize("config", ["logistic", "voxel-lasso", "multiperiod-portfolio"])
def test_the_preset_solves_the_applications_of_the_interior_method(pmm, config):
    ours, theirs = (
        pmm("solve", "--config", DATA.parent / f"configs/{config}.yaml", "--preset", preset, "--json").json
        for preset in ("tuned", "paper")
    )
    assert (theirs["status"], theirs["objective"]) == ("optimal", pytest.approx(ours["objective"], abs=3e-6))


@pytest.mark.parametrize("settings", [{}, {"preset": "paper", "dropping": "on"}], ids=str)
def test_dropping_drops(settings, caplog):
    problem = made.model("lasso", made.wide(30, 500), l1=0.5)
    with caplog.at_level("INFO", "pmmcli"):
        result = pmmcli.solve(problem, method="interior", tol=1e-9, **settings)
    assert "dropping:" in caplog.text
    assert (result.status, result.objective) == ("optimal", pytest.approx(pmmcli.solve(problem).objective, rel=1e-6))


def test_the_sieve_solves_on_few_variables(caplog):
    problem = made.model("cvar-regression", made.wide(40, 3000), k=10, l1_scale=1e-2)
    with caplog.at_level("INFO", "pmmcli"):
        sieved = pmmcli.solve(problem, tol=1e-8)
    sizes = [int(message.split()[1]) for message in caplog.messages if message.startswith("sieve:")]
    assert 0 < max(sizes) < 600
    assert sieved.objective == pytest.approx(pmmcli.solve(problem, tol=1e-8, sieve="off").objective, rel=1e-7)


@pytest.mark.parametrize("l1_scale", [1e-7, 1e-9])
def test_dual_alm_solves_a_fit_that_interpolates(l1_scale):
    problem = made.model("cvar-regression", made.tall(60, 8), k=6, degree=5, l1_scale=l1_scale)
    result = pmmcli.solve(problem, method="dual-alm", tol=1e-8)
    assert result.status == "optimal" and result.model["var"] < 1e-7 and result.iterations["ssn"] < 400


def test_prox_ssn_solves_nearly_bang_bang_control():
    problem = made.model("poisson-control", level=6, l1=1e-3, l2=1e-6, lower=-5, upper=40)
    result = pmmcli.solve(problem, method="prox-ssn", tol=1e-8)
    assert result.status == "optimal" and result.iterations["ssn"] < 300  # from a cold start


@pytest.mark.parametrize("preset", ["tuned", "paper"])
def test_proximal_majorisation_leaves_the_outliers_out(preset):
    X, y, coef = outliers()
    result = pmmcli.solve(pmmcli.load((X, y), model="cvar-regression", k=50, trim=8, l1=0.01), preset=preset)
    assert (result.status, result.model["coef"]) == ("stationary", pytest.approx(coef, abs=0.02))
    assert any(row["rho"] > 0 for row in result.log)  # only proximal steps have one


def test_trimmed_squares_find_the_best_subset():
    X, y, _ = outliers(samples=14, features=2, bad=3)
    X[0] *= 30  # one of them has leverage
    subsets = map(list, itertools.combinations(range(14), 11))
    least = min(np.linalg.lstsq(X[rows], y[rows], rcond=None)[1][0] for rows in subsets) / (2 * 11)
    result = pmmcli.solve(pmmcli.load((X, y), model="lasso", trim=3, l1=0, intercept=False), tol=1e-9)
    assert (result.status, result.objective) == ("stationary", pytest.approx(least, rel=1e-5))


def test_trimmed_squares_are_checked_and_cross_validated(pmm):
    X, y, _ = outliers()
    np.savetxt("fit.csv", np.c_[X, y], delimiter=",", header="a,b,c,d,y", comments="")
    flags = ["fit.csv", "--model", "lasso", "-p", "target=y", "-p"]
    assert pmm("solve", *flags, "trim=6", "-p", "l1=1e-3", "-o", "fit.h5", "--json").json["objective"] < 0.011
    assert pmm("check", "fit.h5").code == 0
    assert pmm("path", *flags, "trim=12", "--points", "4", "--cv", "3").code == 0
    assert pmm("solve", *flags, "trim=60").refused("60 samples")


def test_a_sweep_pairs_values(pmm, tmp_path):
    (tmp_path / "pairs.yaml").write_text(
        f"input: {DATA}/rents.csv\nmodel: quantile\nparams: {{target: rent}}\n"
        "grid:\n  l1, l2: [[1, 2], [3, 4]]\n  quantile: [0.2, 0.8]\n"
    )
    paired = pmm("batch", "pairs.yaml", "-o", "out", "--json").lines
    assert sorted((line["params"]["l1"], line["params"]["l2"]) for line in paired) == [(1, 2)] * 2 + [(3, 4)] * 2
    assert pmm("status", "out", "--json").json["finished"] == 4
    flags = [DATA / "rents.csv", "--model", "quantile", "-p", "target=rent", "-o", "out", "--dry-run", "--json"]
    by_flags = pmm("batch", *flags, "--grid", "l1,l2=1:2,3:4", "--grid", "quantile=0.2,0.8").lines
    assert {line["task"] for line in by_flags} == {line["task"] for line in paired}
    assert pmm("batch", "pairs.yaml", "-o", "out", "-p", "l1=5").refused("params.l1 is paired")
    assert pmm("batch", *flags, "--grid", "l1,l2=1:2,3").refused("2 values")


def test_the_sieve_admits_the_copies_of_a_column_that_is_on_its_bound():
    """Each of 500 copies can take up 0.01 of a residual of 3."""
    problem = pmmcli.Problem(C=np.ones((2, 500)) * [[1], [-1]], d=[-3, 3], D=0.1, lb=0, ub=0.01)
    result = pmmcli.solve(problem, method="active-set", sieve="on", presolve=False, coordinate_start=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.3))


@pytest.mark.parametrize("criterion", ["paper", "kkt"])
@pytest.mark.parametrize("model", [["cvar-regression", "-p", "k=300"], ["lasso"]], ids=["risk", "squares"])
def test_check_confirms_a_trimmed_fit_under_any_criterion(pmm, model, criterion):
    flags = ["--model", *model, "-p", "target=rent", "-p", "trim=30", "-p", "l1=1", "--preset", "paper"]
    assert pmm("solve", DATA / "rents.csv", *flags, "--criterion", criterion, "-o", "fit.h5").code == 0
    assert [pmm("check", "fit.h5", *more).code for more in ([], ["-p", "l1=50"])] == [0, 1]


def test_a_row_with_room_adds_nothing_to_the_papers_primal_residual():
    problem = pmmcli.Problem(c=[1, 2], A=[[1, 1], [1, -1], [0, 1]], row_lower=[1, -50, -np.inf], lb=0)
    result = pmmcli.solve(problem, method="interior", criterion="paper", presolve=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, abs=1e-5))
    assert result.paper["primal"] < 1e-6


def test_algorithm_3_follows_a_path_on_ever_more_features(caplog):
    caplog.set_level("INFO")
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 500))
    data = X, X[:, :5].sum(axis=1) + rng.normal(size=60)
    path = {"values": [8, 7, 6], "k": 20, "tol": 1e-7}
    ours = pmmcli.path(data, "cvar-regression", preset="paper", **path)
    sizes = [int(text.split()[1]) for text in caplog.messages if text.startswith("sieve:")]
    assert len(sizes) > 2 and max(sizes) < 100
    whole = pmmcli.path(data, "cvar-regression", sieve="off", **path)
    assert [step.result.objective for step in ours] == pytest.approx([step.result.objective for step in whole])
    cold = pmmcli.solve(pmmcli.load(data, "cvar-regression", k=20, l1=6), preset="paper", sieve="on", tol=1e-7)
    assert cold.objective == pytest.approx(whole[-1].result.objective)


def test_with_the_edge_as_variables_poisson_control_takes_the_published_counts():
    """The second row of Table 4 in [AS] has 14 rounds and 39 Newton steps."""
    params = {"level": 6, "origin": -1, "boundary": 1}
    problem = pmmcli.load(None, "poisson-control", edge_variables=True, **params)
    result = pmmcli.solve(problem, method="active-set", tol=1e-4, **AS_PUBLISHED)
    assert problem.n == 8450
    assert (result.iterations["pmm"], result.iterations["ssn"]) == pytest.approx((14, 39), rel=0.15)
    plain = pmmcli.solve(pmmcli.load(None, "poisson-control", **params), tol=1e-9)
    assert pmmcli.solve(problem, tol=1e-9).objective == pytest.approx(plain.objective, rel=1e-8)


def test_the_log_and_the_table_have_the_residuals_of_the_paper(pmm):
    words = [DATA / "plant.mps", "--method", "interior", "--set", "polish=false", "--tol", "1e-4"]
    assert "kkt" in pmm("solve", *words, "--log", "log.csv").out
    pmm("batch", *words, "-o", "out")
    pmm("collect", "out", "-o", "t.csv")
    result = pmmcli.solve(problem := pmmcli.load(words[0]), method="interior", polish=False, tol=1e-4)
    dual = np.linalg.norm(problem.c - problem.A.T @ result.y + result.z) / (1 + np.linalg.norm(problem.c))
    box = np.linalg.norm(result.x - np.clip(result.x + result.z, problem.lb, problem.ub))
    for name in ("log.csv", "t.csv"):
        assert pd.read_csv(name).iloc[-1][["kkt_dual", "kkt_box"]].tolist() == pytest.approx([dual, box], abs=1e-12)


def test_a_point_that_passes_only_a_weak_rule_says_so(pmm):
    words = ["--model", "poisson-control", "-p", "level=6", "--method", "active-set", "--tol", "1e-3", "--json"]
    weak = pmm("solve", *words, "--preset", "paper", "--criterion", "kkt", "-o", "s.h5").json
    assert (weak["status"], weak["full_test"]) == ("optimal", False) and "gap" in weak["message"]
    assert pmm("check", "s.h5", "--json").json["full_test"] is False
    assert pmm("solve", *words).json["full_test"] is True


@pytest.mark.parametrize("preset", ["tuned", "paper"])
@pytest.mark.parametrize("method", ["active-set", "prox-ssn"])
def test_the_penalties_start_grow_and_end_as_they_are_set(method, preset):
    given = {"beta0": 3, "rho0": 7, "beta_growth": 1, "rho_growth": 1.05, "max_rho": 8, "admm_start": "off"}
    log = pd.DataFrame(pmmcli.solve(CASES[method][0](), method=method, preset=preset, max_iter=6, **given).log).dropna(
        subset="beta"
    )
    assert (log["beta"] == 3).all() and 7 <= log["rho"].iloc[0] < 7.4 and log["rho"].max() == 8


@pytest.mark.parametrize("preset", ["tuned", "paper"])
@pytest.mark.parametrize(
    ("method", "setting"),
    [
        ("active-set", {"inner_tol": 1e-9}),
        ("active-set", {"max_newton": 6}),
        ("dual-alm", {"beta0": 30.0}),
        ("admm", {"admm_sigma": 5.0}),
        ("admm", {"admm_gamma": 0.3}),
    ],
    ids=str,
)
def test_a_parameter_changes_the_way_and_not_the_answer(method, setting, preset):
    problem = CASES[method][0]()
    usual, changed = (pmmcli.solve(problem, method=method, preset=preset, **more) for more in ({}, setting))
    assert changed.objective == pytest.approx(usual.objective, rel=1e-4)
    assert [row["gap"] for row in changed.log] != [row["gap"] for row in usual.log]


def test_a_parameter_that_no_method_takes_gets_a_warning(pmm):
    assert "admm_sigma had no effect" in pmm("solve", DATA / "plant.mps", "--set", "admm_sigma=2").err


def test_reproduce_gives_each_error_and_the_baseline(pmm, tmp_path):
    (tmp_path / "sets").mkdir()
    shutil.copy(DATA / "topics-test.libsvm", "sets/abalone_scale")
    row = pmm("reproduce", "as-7", "--data", "sets", "--rows", "abalone quantile=0.5", "--json").json
    assert [row[run]["method"] for run in ("preset", "interior")] == ["active-set", "interior"]
    for run in ("preset", "interior"):
        assert row[run]["error"] == pytest.approx(abs(row[run]["objective"] / row["default"]["objective"] - 1))


def test_reproduce_times_a_path_three_ways(pmm, tmp_path):
    (tmp_path / "sets").mkdir()
    X, y, _ = outliers(features=1)
    lines = (f"{target} 1:{feature}\n" for target, feature in zip(y, np.tanh(X[:, 0])))
    (tmp_path / "sets/housing_scale").write_text("".join(lines))
    words = ["reproduce", "risk-5", "--data", "sets", "--rows", "housing7 k=51 *points=21", "--json"]
    row = pmm(*words).json
    assert min(row["preset"][way] for way in ("sieved", "warm", "cold")) > 0 and row["preset"]["error"] < 1e-4
    assert pmm(*words).json == row


def test_plot_overlays_runs(pmm):
    for method in ("interior", "active-set"):
        pmm("solve", DATA / "plant.mps", "--method", method, "-o", f"{method}.h5")
    words = ["plot", "interior.h5", "active-set.h5", "-o", "p.svg"]
    assert pmm(*words, "-x", "seconds", "--json").json["panels"] == ["primal", "dual", "gap"]
    assert "active-set: active-set" in Path("p.svg").read_text()
    assert pmm(*words, "-y", "gapp").refused("'gap'")
