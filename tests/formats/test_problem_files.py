"""MPS and HDF5: what other tools write, where dialects disagree, and round trips."""

import io

import h5py
import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import pmmcli
from pmmcli.formats import containers, mps, problem_file
from pmmcli.formats.mps import writer
from pmmcli.formats.plain_form import plain_form
from tests.support import DATA, FIXTURES, RENTS, planted


def read(body, head="ROWS\n N cost\n E row\nCOLUMNS\n x cost 1 row 1\n", **flags):
    return mps.read(f"NAME test\n{head}{body}\nENDATA\n".encode(), **flags)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("pulp.mps", 11), ("pyomo.mps", 8), ("highs.mps", 15), ("hdf5storage.mat", 4), ("version5.mat", 4)],
)
def test_files_that_other_tools_wrote(pmm, name, optimum):
    assert pmm("solve", FIXTURES / "tools" / name, "--tol", 1e-9, "--json").json["objective"] == pytest.approx(optimum)


def test_samples_that_anndata_wrote():
    model = pmmcli.solve(pmmcli.load(FIXTURES / "tools" / "anndata.h5ad", "lasso"), tol=1e-10).model
    assert ([*model["coef"], model["intercept"]], model["features"]) == (pytest.approx([2, -1, 1]), ["a", "b"])


@pytest.mark.parametrize(
    ("kind", "spread", "limits"), [("G", -2, [5, 7]), ("L", 2, [3, 5]), ("E", 2, [5, 7]), ("E", -2, [3, 5])]
)
def test_ranges(kind, spread, limits):
    problem = read(f"RANGES\n r row {spread}\nRHS\n row 5", f"ROWS\n N cost\n {kind} row\nCOLUMNS\n x row 1\n")
    assert [problem.row_lower[0], problem.row_upper[0]] == limits


@pytest.mark.parametrize(
    ("line", "bounds"),
    [
        ("UP b x -1", [-np.inf, -1]),
        ("UP b x 0", [0, 0]),
        ("MI b x", [-np.inf, np.inf]),
        ("up x 1D+1", [0, 10]),
        ("LO b x -1e30", [-np.inf, np.inf]),
        ("BV b x", [0, 1]),
        ("LO b x 2\n SC b x 5", [0, 5]),
    ],
)
def test_bounds(line, bounds):
    problem = read(f"BOUNDS\n {line}", relax_integers=True)
    assert [problem.lb[0], problem.ub[0]] == bounds


def test_the_objectives_constant_and_sense():
    problem = read("RHS\n rhs cost 100\nOBJSENSE MAXIMIZE")
    assert (problem.maximize, pmmcli.solve(problem).objective) == (True, -100)


@pytest.mark.parametrize("section", ["QUADOBJ\n x y 1", "QUADOBJ\n x y 1\n y x 1", "QMATRIX\n x y 1\n y x 1"])
def test_a_cross_term_counts_once(section):
    assert read(f" y cost 1\n{section}").Q.toarray().tolist() == [[0, 1], [1, 0]]


def test_fixed_format_with_spaces_in_names():
    problem = read("", "ROWS\n N  my cost\nCOLUMNS\n    my x      my cost   2.5\n")
    assert (problem.origin.variables, problem.c.tolist()) == (["my x"], [2.5])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (" x row 2", "line 7.*repeated"),
        (" y other 2", "line 7.*not declared"),
        (" y row nan", "line 7"),
        ("BOUNDS\n BV b x", "line 8.*--relax-integers"),
        ("QCMATRIX nowhere\n x x 1", "line 7.*nowhere"),
    ],
)
def test_bad_mps_names_its_line(body, cause):
    with pytest.raises(pmmcli.InputError, match=cause):
        read(body)


def test_a_file_that_is_cut_short():
    with pytest.raises(pmmcli.InputError, match="ENDATA"):
        mps.read((DATA / "diet.mps").read_bytes()[:-20])


@given(seed=st.integers(0, 10**6))
def test_round_trips_keep_every_digit(seed, tmp_path_factory):
    problem, path = planted(seed, spread=3)[0], tmp_path_factory.getbasetemp() / "trip.h5"
    path.write_bytes(problem_file.encode(problem))
    plain = plain_form(problem)
    for original, copy in ((problem, pmmcli.load(path)), (plain, mps.read(b"".join(writer.encode(problem))))):
        assert (sp.csr_array(original.A) != sp.csr_array(copy.A)).nnz == (original.Q != copy.Q).nnz == 0
        assert all(np.array_equal(getattr(original, name), getattr(copy, name)) for name in ("c", "d", "D", "lb", "ub"))
        assert np.r_[copy.row_lower, copy.row_upper] == pytest.approx(
            np.r_[original.row_lower, original.row_upper], rel=1e-12
        )


@pytest.mark.parametrize(
    "model",
    [
        [*RENTS, "-p", "l1=0.1"],
        [DATA / "returns.csv", "--model", "cvar-portfolio"],
        [DATA / "rents.csv", "--model", "cvar-regression", "-p", "l1=1", "-p", "intercept=true"],
        [
            DATA / "returns.csv",
            "--model",
            "multiperiod-portfolio",
            "-p",
            "window=6",
            "-p",
            "periods=3",
            "-p",
            "tv=0.01",
            "-p",
            "l1=0.01",
        ],
    ],
    ids=lambda model: model[2],
)
def test_a_converted_model_has_the_same_optimum_here_and_in_highs(pmm, model):
    assert pmm("convert", *model, "-o", "p.h5", "-o", "p.mps").code == 0
    objectives = [
        pmm("solve", *source, "--tol", 1e-9, "--json").json["objective"] for source in (model, ["p.h5"], ["p.mps"])
    ]
    highs = highspy.Highs()
    highs.readModel("p.mps")
    highs.run()
    assert objectives == pytest.approx([highs.getObjectiveValue()] * 3, rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        [DATA / "topics.libsvm", "--model", "logistic", "-p", "l1=0.01"],
        [DATA / "blurred.png", "--model", "poisson-deblur", "-p", "psf=disc:2"],
    ],
    ids=lambda model: model[2],
)
def test_a_smooth_loss_goes_to_hdf5_only(pmm, model):
    assert pmm("convert", *model, "-o", "p.mps").refused("loss", ".h5")
    assert pmm("convert", *model, "-o", "p.h5").code == 0
    direct, converted = (pmm("solve", *source, "--tol", 1e-2, "--json").json for source in (model, ["p.h5"]))
    assert converted["objective"] == pytest.approx(direct["objective"], rel=1e-9)


def test_a_trimmed_model_cannot_be_converted(pmm):
    assert pmm("convert", DATA / "rents.csv", "--model", "cvar-regression", "-p", "trim=3", "-o", "p.h5").refused(
        "not convex"
    )


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"Q": [[2.0, 1], [0, 2]]}, "one triangle"),
        ({"c": [1, np.nan]}, "c[1] is NaN"),
        ({"c": [1, 2], "A": [[1, 2, 3]], "b": 1}, "shape"),
        ({"c": h5py.ExternalLink("other.h5", "c")}, "--follow-links"),
        ({"A/data": [1.0], "A/indices": [7], "A/indptr": [0, 1], "b": 1}, "indices"),
    ],
)
def test_bad_hdf5_is_named(pmm, members, cause):
    with h5py.File("p.h5", "w") as file:
        file.update(members)
        if "A/data" in members:
            file["A"].attrs.update({"shape": (1, 2), "encoding-type": "csr_matrix"})
    assert pmm("solve", "p.h5").refused("p.h5", cause)


def test_a_link_is_followed_with_the_flag(pmm):
    with h5py.File("other.h5", "w") as other, h5py.File("p.h5", "w") as file:
        other["c"] = [2.0]
        file.update({"c": h5py.ExternalLink("other.h5", "c"), "lb": 3, "colour": 1})
    outcome = pmm("solve", "p.h5", "--follow-links", "--json")
    assert outcome.json["objective"] == pytest.approx(6, abs=1e-4) and "colour" in outcome.err


@pytest.mark.parametrize("kind", ["vector", "matrix", "rows", "rows with a blank", "zeros"])
def test_an_array_that_is_mostly_zero_is_stored_small_and_whole(kind):
    rows = np.zeros((7, 100003), int)
    rows[[0, 3, 3, 6], [0, 5, 70000, 100002]] = [1, -2, 3, 4]
    value = {
        "vector": rows[3] / 3,
        "matrix": rows.T,
        "rows": list(rows),
        "rows with a blank": [*rows, np.where(rows[3], np.nan, 0)],
        "zeros": list(0.0 * rows),
    }[kind]
    content = containers.encode({}, {"value": value})
    with h5py.File(io.BytesIO(content)) as file:
        assert np.array_equal(file["value"][()], value, equal_nan=True)
    assert len(content) < np.asarray(value).nbytes / 20
