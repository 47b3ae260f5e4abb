"""CBF, quadratic rows in MPS and LP, and version 3 of the problem file."""

import gzip

import h5py
import numpy as np
import pytest

import pmmcli
from tests.support import ROOT

# The most of x + 2 y + 1 with |(x, y)| <= 5, y <= 4 and 2 * 1 * t >= x^2, t <= 2: at x = 2, y = 4.
CBF = """\
# an example
VER
3

OBJSENSE
MAX

VAR
3 2
F 2
L+ 1

CON
8 3
Q 3
L- 2
QR 3

OBJACOORD
2
0 1
1 2.0

OBJBCOORD
1

ACOORD
6
1 0 1
2 1 1
3 1 1
4 2 1
6 2 1
7 0 1

BCOORD
4
0 5
3 -4
4 -2e0
5 1
"""


@pytest.fixture
def loaded(tmp_path):
    def load(name, content, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return pmmcli.load(tmp_path / name, **options)

    return load


@pytest.mark.parametrize(
    "content",
    [
        CBF,
        gzip.compress(CBF.encode()),
        "\ufeff" + CBF.replace("\n", " \r\n"),
        CBF.replace("\n\n", "\n").replace(" ", "\t").rstrip(),
        CBF.replace("CON\n", "  CON # the rows\n# a remark\n"),
        CBF.encode("utf-16"),
    ],
)
def test_cbf_however_it_is_saved(loaded, content):
    result = pmmcli.solve(loaded("problem", content), tol=1e-9)
    assert (result.objective, *result.x) == pytest.approx((11, 2, 4, 2))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("QR 3", "EXP 3", "line 17.*exponential cone"),
        ("QR 3", "@0:POW 3", "line 17.*power cone"),
        ("OBJBCOORD\n1", "PSDVAR\n1\n2", "line 24.*semidefinite"),
        ("OBJBCOORD\n1", "INT\n1\n0", "integer.*--relax-integers"),
        ("OBJBCOORD", "OBJCOORD", "line 24.*did you mean"),
        ("7 0 1", "8 0 1", "line 34.*from 0 to 7"),
        ("7 0 1", "1 0 3", "line 34.*twice"),
        ("1 2.0", "1 2,5", "line 22.*'2,5' is not a finite number"),
        ("4 -2e0\n5 1\n", "", "announces 4 lines of 2 entries, but has 2"),
        ("3 2\n", "4 2\n", "announces 4 entries, but its cones have 3"),
        ("3 2\n", "3000000000 2\n", "whole number from 0"),
        ("MAX", "BEST", "OBJSENSE|BEST"),
    ],
)
def test_bad_cbf_is_refused_with_its_place(loaded, old, new, cause):
    with pytest.raises(pmmcli.InputError, match=cause):
        loaded("a.cbf", CBF.replace(old, new))


def lp(rows, bounds="", objective="- x - y"):
    return f"Minimize\n {objective}\nSubject To\n {rows}\nBounds\n x free\n y free\n {bounds}\nEnd\n"


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        (lp("q: [ x^2 + y^2 ] <= 2"), -2),
        (lp("q: [ 2 x^2 + 2 y * y ] / 2 <= 2"), -2),
        (lp("q: 2 >= [ x^2 + y^2 ]"), -2),
        (lp("q: 2 x - [ x^2 + y^2 ] >= -1"), -3),
        (lp("q: y + [ x^2 ] <= 0"), -0.25),
        (lp("q: y - 2 x + [ x^2 ] <= 1000000"), -1000002.25),
        (lp("q: [ x^2 + 2 x * y + y^2 ] <= 9"), -3),
        (lp("q: [ x^2 + y^2 - t^2 ] <= 0", "t <= 3"), -3 * 2**0.5),
        (lp("q: [ x^2 + y^2 - t^2 ] <= -7", "-3 <= t <= 0"), -2),
        (lp("q: [ x^2 + y^2 - 2 s * t ] <= 0\n s + t <= 2"), -2),
        (lp("q: x + y + [ x * y - y * x ] <= 1"), -1),
    ],
)
def test_quadratic_rows_in_lp(loaded, text, optimum):
    assert pmmcli.solve(loaded("a.lp", text), tol=1e-9).objective == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize(
    "row", ["[ x^2 + y^2 ] >= 1", "[ x^2 ] = 1", "[ x * y ] <= 1", "[ x^2 - y^2 ] <= 0", "[ x^2 - t^2 ] <= 1"]
)
def test_a_row_that_is_not_convex_is_named(pmm, tmp_path, row):
    (tmp_path / "a.lp").write_text(lp(f"x <= 1\n round: {row}"))
    assert pmm("solve", "a.lp").refused("line 5", "'round'", "not convex")


def test_an_empty_ball_is_infeasible_by_name(loaded):
    result = pmmcli.solve(loaded("a.lp", lp("ball: [ x^2 + y^2 ] <= 1\n far: x >= 2")))
    assert (result.status, result.message.split(". ")[0]) == ("infeasible", "these rows conflict: far, ball")


def test_qcmatrix_has_no_half_and_both_triangles(loaded, pmm):
    """The most of x + y with x^2 + x y + y^2 <= 3 is at (1, 1)."""
    rows = "ROWS\n N c\n L oval\n L sum\nCOLUMNS\n x c -1 sum 1\n y c -1 sum 1\nRHS\n b oval 3 sum 5\n"
    problem = loaded("a.mps", f"NAME\n{rows}QCMATRIX oval\n x x 1\n x y .5\n y x .5\n y y 1\nENDATA\n")
    assert (problem.size["cones"], problem.origin.rows, problem.origin.cones) == (1, ["sum"], ["oval"])
    assert pmm("convert", "a.mps", "-o", "a.h5").code == 0
    assert pmmcli.load("a.h5").origin.cones == ["oval"]
    assert pmm("solve", "a.h5", "--json").json["objective"] == pytest.approx(-2)
    assert pmm("solve", "a.mps", "-p", "rhs.sum=1", "--json").json["objective"] == pytest.approx(-1)
    elastic = pmm("solve", "a.mps", "-p", "constraints=x + y >= 5", "-p", "elastic=true", "--json").json
    assert elastic["objective"] == pytest.approx(3)
    assert pmm("convert", "a.h5", "-o", "b.mps").refused("norms and cones", ".h5")


def test_version_3_is_written_only_when_needed(pmm):
    """The fixture minimises |x - (3, 4)| + (x0)_+ / 1000 over the unit disc."""
    fixture = ROOT / "tests/fixtures/v3/problem.h5"
    assert pmm("solve", fixture, "--json").json["objective"] == pytest.approx(4.0006, abs=1e-5)
    for source, version in (fixture, 3), (ROOT / "data/diet.mps", 1):
        assert pmm("convert", source, "-o", f"{version}.h5").code == 0
        with h5py.File(f"{version}.h5") as file:
            assert file.attrs["version"] == version
    again, first = pmmcli.load("3.h5"), pmmcli.load(fixture)
    assert np.array_equal(again.terms.kinds, first.terms.kinds)
    assert np.array_equal(again.d, first.d)
