"""The LP format, the member names of other solvers, and formats that are refused by name."""

import shutil
import subprocess
from pathlib import Path

import h5py
import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import pmmcli
from pmmcli.formats import mps, problem_file
from pmmcli.formats.lp import reader, writer
from pmmcli.formats.mps import writer as mps_writer
from tests.support import DATA, planted

LP = r"""\* written
by hand *\
MAXIMIZE profit: 3x + 2 y[1,-2] - 1e1 z + 4
   + [ -2 x ^ 2 + 2 x * z - 6 z^2 ] / 2
subject to
 c1: x + y[1,-2] + x =< 4  \ a comment
 -1 <= x - z <= 2.5
 end: z
   >= -3
Lazy Constraints
 late: x - 1 = 0
Bounds
 -Inf <= z <= +infinity
 3 >= y[1,-2]
 w free
End"""


def test_an_lp_file_with_many_dialects():
    problem = reader.read(LP.encode())
    assert (problem.origin.variables, problem.origin.rows) == (["x", "y[1,-2]", "z", "w"], ["c1", "c2", "end", "late"])
    assert (problem.maximize, problem.c.tolist(), problem.c0) == (True, [-3, -2, 10, 0], -4)
    assert problem.Q.toarray()[::2, ::2].tolist() == [[2, -1], [-1, 6]]
    assert sp.csr_array(problem.A).toarray().tolist() == [[2, 1, 0, 0], [1, 0, -1, 0], [0, 0, 1, 0], [1, 0, 0, 0]]
    assert np.c_[problem.row_lower, problem.row_upper].tolist() == [[-np.inf, 4], [-1, 2.5], [-3, np.inf], [1, 1]]
    assert np.c_[problem.lb, problem.ub].tolist() == [[0, np.inf], [0, 3], [-np.inf, np.inf], [-np.inf, np.inf]]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("x >= y\nEnd", "line 4.*expected a number"),
        ("x >= 2 y\nEnd", "line 4.*to the left"),
        ("x + [ x ^ 2 ] >= 1\nEnd", "line 4.*not convex"),
        ("b = 1 -> x <= 1\nEnd", "line 4.*indicator"),
        ("1,5 x <= 1\nEnd", "line 4.*point"),
        ("x <= 1\nBinaries\n x\nEnd", "line 6.*--relax-integers"),
        ("x <= 1\nSOS\nEnd", "line 5.*SOS"),
        ("x <= 1", "cut short"),
    ],
)
def test_a_bad_lp_file_names_its_line(body, cause):
    with pytest.raises(pmmcli.InputError, match=cause):
        reader.read(f"Minimize\n x\nSubject To\n{body}\n".encode())


@given(seed=st.integers(0, 10**6))
def test_lp_files_go_to_highs_and_back(seed, tmp_path_factory):
    problem, optimum = planted(seed)
    ours, theirs = (tmp_path_factory.getbasetemp() / name for name in ("ours.lp", "theirs.lp"))
    ours.write_bytes(b"".join(writer.encode(problem)))
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(ours)) != highspy.HighsStatus.kError
    highs.writeModel(str(theirs))
    for path in (ours, theirs):
        assert pmmcli.solve(pmmcli.load(path), tol=1e-8).objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)


def test_mps_keeps_the_small_limit_of_a_range_and_has_no_constant():
    problem = pmmcli.Problem(c=[-1], c0=3, A=[[1]], row_lower=-1e17, row_upper=1.5)
    copy = mps.read(b"".join(mps_writer.encode(problem)))
    assert (copy.row_upper[0], copy.c0, pmmcli.solve(copy).objective) == (1.5, 0, 1.5)


def test_lazy_rows_and_a_repeated_bound_in_mps(caplog):
    lines = "ROWS| N f|LAZYCONS| L z|COLUMNS| x f -1 z 1|RHS| r z 2|BOUNDS| UP b x 1| UP b x 5|ENDATA|"
    assert pmmcli.solve(mps.read(lines.replace("|", "\n").encode())).objective == -2
    assert "repeated" in caplog.text and "line 11" in caplog.text


P, Q = np.array([[2.0, 1], [1, 2]]), np.array([-6.0, -6])
DIALECTS = {
    "quadprog": {"H": P, "f": Q, "A": [[1.0, 0], [0, 1]], "b": [0.5, 9], "Aeq": [[1.0, 1]], "beq": 2.0, "lb": []},
    "OSQP": {"P": np.triu(P), "q": Q, "A": [[1.0, 0], [1, 1]], "l": [-1e30, 2], "u": [0.5, 2]},
    "qpsolvers": {"P": P, "q": Q, "G": [[1.0, 0]], "h": [0.5], "A": [1.0, 1], "b": [2.0]},
}


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("name", ["p.mat", "p.npz"])
def test_the_names_of_other_solvers(pmm, dialect, name):
    savemat(name, DIALECTS[dialect]) if name == "p.mat" else np.savez(name, **DIALECTS[dialect])
    done = pmm("solve", name, "--json")
    assert done.json["objective"] == pytest.approx(-8.75) and dialect in done.err


def test_rows_that_would_be_ignored_are_refused(pmm):
    savemat("p.mat", {"c": [1.0], "lb": 0, "A_ub": [[-1.0]], "b_ub": -1.0})
    assert pmm("solve", "p.mat").refused("'A_ub', 'b_ub'")


def test_the_sense_of_a_mat_file(pmm):
    savemat("p.mat", {"c": [1.0], "lb": 0, "ub": 2, "sense": "maximize"})
    assert pmm("solve", "p.mat", "--json").json["objective"] == 2


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("ARFF", b"% a comment\n@RELATION r\n@DATA\n1,2\n"),
        ("Arrow", b"ARROW1\0\0"),
        ("RDS", b"X\n\0\0\0\3"),
        ("FITS", b"SIMPLE  =   T"),
        ("JPEG", b"\xff\xd8\xff\xe0"),
        ("BigTIFF", b"II+\0\x08"),
        ("QPLIB", b"QPLIB_0018\nQCL\nminimize\n50\n"),
        ("lp_solve", b"/* o */\nmax: 3 x;\nx <= 1;\n"),
    ],
)
def test_other_formats_are_refused_by_name(pmm, tmp_path, name, start):
    (tmp_path / "file").write_bytes(start)
    assert pmm("solve", "file").refused(name) and pmm("solve", "file", "--model", "lasso").refused(name)


def test_outputs_do_not_overwrite_each_other_and_keep_their_mode(pmm, tmp_path):
    assert pmm("solve", DATA / "diet.mps", "-o", "same.csv", "--log", "./same.csv").refused("two outputs")
    (tmp_path / "same.csv").touch(0o600)
    assert pmm("solve", DATA / "diet.mps", "-o", "same.csv").code == 0
    assert (tmp_path / "same.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("mode", ["r", "a"])
def test_a_file_that_the_caller_has_open(tmp_path, mode):
    (tmp_path / "p.h5").write_bytes(problem_file.encode(pmmcli.Problem(c=[1, 2], lb=0)))
    with h5py.File(tmp_path / "p.h5", mode):
        assert pmmcli.load(tmp_path / "p.h5").n == 2


AWKWARD_NAMES = ["e1", "2nd", "a b", "free", "inf", "x[1,2]", "st", "ü", "a" * 300, "-x", "end", "$k", "bounds", "a_b"]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("reader", ["highs", "glpk"])
def test_other_solvers_read_what_we_write_whatever_the_names(pmm, suffix, reader):
    if reader == "glpk" and not shutil.which("glpsol"):
        pytest.skip("needs GLPK")
    rng, n = np.random.default_rng(0), len(AWKWARD_NAMES)
    A = rng.normal(size=(n, n)).round(2)
    limits = {"row_lower": np.resize([-1, -np.inf, 0.5], n), "row_upper": np.resize([2, 1, 0.5], n)}
    data = {"c": rng.normal(size=n), "c0": 7.0, "A": A, "lb": np.resize([-9, -np.inf], n), "ub": 9.0, **limits}
    with h5py.File("p.h5", "w") as file:
        file.update(data | {"names/variables": AWKWARD_NAMES, "names/rows": AWKWARD_NAMES[::-1]})
    assert pmm("convert", "p.h5", "-o", f"p.{suffix}").code == 0
    if reader == "highs":
        highs = highspy.Highs()
        highs.readModel(f"p.{suffix}")
        highs.run()
        theirs = highs.getObjectiveValue()
    else:
        subprocess.run(["glpsol", "--lp" if suffix == "lp" else "--freemps", f"p.{suffix}", "-w", "s.txt"], check=True)
        theirs = next(float(line.split()[-1]) for line in Path("s.txt").read_text().splitlines() if line[0] == "s")
    assert theirs == pytest.approx(pmm("solve", "p.h5", "--json").json["objective"])
