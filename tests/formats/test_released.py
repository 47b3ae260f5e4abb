"""What users stored with a release must open whole in every later one."""

import shutil

import pytest

from pmmcli.formats import solution
from tests.support import FIXTURES


@pytest.fixture
def stored(pmm, tmp_path):
    shutil.copytree(FIXTURES / "v1", tmp_path, dirs_exist_ok=True)
    return pmm


def test_problem_and_solution(stored):
    assert stored("solve", "problem.h5", "--tol", 1e-9, "--json").json["objective"] == pytest.approx(1.95)
    assert stored("check", "problem.h5", "solution.h5").code == 0
    assert stored("solve", "problem.h5", "--warm-start", "solution.h5", "--json").json["iterations"]["interior"] == 0


def test_settings_and_path(stored):
    assert stored("solve", "settings.yaml", "--json").json["objective"] == pytest.approx(0.9, abs=1e-5)
    assert stored("predict", "path.h5", "line.csv", "--json").json["loss"] == pytest.approx(0.9, abs=1e-5)
    assert solution.read("path.h5").path["values"].tolist() == [1, 0]


def test_a_batch_is_not_solved_again(stored):
    assert "2 from earlier runs" in stored("batch", "sweep.yaml", "-o", "batch").err
    assert [line["status"] for line in stored("collect", "batch", "--json").lines] == ["optimal"] * 2


def test_a_problem_with_soft_terms(pmm):
    """Huber's function of x, of x - 1 and of x - 10 is least at x = 1."""
    assert pmm("solve", FIXTURES / "v2/problem.h5", "--tol", 1e-9, "--json").json["objective"] == pytest.approx(3)
