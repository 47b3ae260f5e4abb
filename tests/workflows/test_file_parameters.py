"""The numbers of a problem file as parameters, beside SciPy's linprog on the same changes."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pmmcli
from pmmcli.core.selection import Selector, items
from pmmcli.formats import scenarios
from tests.support import DATA

PLANT = DATA / "plant.mps"
ODD_NAMES = """NAME odd
OBJSENSE
 MAX
ROWS
 N gain
 E flow[a,b]
 L half-way
 G both
 L a*
 L a,b
COLUMNS
 both gain 1 flow[a,b] 1
 both both 1
 x-1 gain 2 half-way 1
 x-1 a* 1 a,b 1
RHS
 r flow[a,b] 3 half-way 4
 r both 1 a* 9
 r a,b 8
RANGES
 r both 10
ENDATA
"""


def plant(demand=(60, 40), co2=60000, gas=70, wind=50):
    rows = [[-1, 0, -1, 0, -1, -0.4], [0, -1, 0, -1, 0, -0.6], [900, 900, 400, 400, 0, 0]]
    bounds = [(0, most) for most in (None, None, 30, 30, 25, wind)]
    return linprog([40, 40, gas, gas, 85, 95], rows, [-demand[0], -demand[1], co2], bounds=bounds)


@pytest.fixture
def odd(tmp_path):
    (tmp_path / "odd.mps").write_text(ODD_NAMES)
    return tmp_path / "odd.mps"


@pytest.mark.parametrize(
    ("changes", "truth"),
    [
        ({"rhs.co2": 30000}, {"co2": 30000}),
        ({"rhs.demand_*": "1.2x"}, {"demand": (72, 48)}),
        ({"rhs.demand_day": 50, "rhs.demand_*": "1.2x", "rhs.*": "0.5x"}, {"demand": (50, 48), "co2": 30000}),
        ({"cost.gas_*": 110, "upper.co2": 30000, "upper.wind": 20}, {"gas": 110, "co2": 30000, "wind": 20}),
        ({"upper.wind": "inf", "rhs.co2": 0}, {"wind": None, "co2": 0}),
        ({"constraints": "wind <= 5", "rhs.co2": 32000}, {"wind": 5, "co2": 32000}),
    ],
    ids=str,
)
def test_a_change_gives_the_changed_problem_and_is_stored(pmm, changes, truth):
    flags = [word for name, value in changes.items() for word in ("-p", f"{name}={value}")]
    assert pmm("solve", PLANT, *flags, "-o", "s.h5", "--json").json["objective"] == pytest.approx(plant(**truth).fun)
    assert pmm("check", "s.h5").code == 0
    assert pmmcli.solve(pmmcli.load(PLANT, **changes)).objective == pytest.approx(plant(**truth).fun)


@pytest.mark.parametrize(
    ("change", "objective"),
    [
        ("rhs.flow[a,b]=5", 13),
        ("rhs.half-way=1", 5),
        ("cost.x-1=3x", 27),
        ("rhs.a*=2", 7),
        ('rhs."a,b"=1', 5),
        ("upper.row:both=7", 11),
    ],
)
def test_names_keep_their_signs_in_every_command(pmm, odd, change, objective):
    name, _, value = change.rpartition("=")
    assert pmm("solve", odd, "-p", change, "--json").json["objective"] == pytest.approx(objective)
    assert pmm("batch", odd, "--grid", change, "-o", "out", "--json").json["objective"] == pytest.approx(objective)
    assert pmm("path", odd, "--over", name, "--values", value, "--json").json["objective"] == pytest.approx(objective)
    assert pmm("collect", "out").code == 0


def test_what_is_unclear_or_misspelt_is_refused(pmm, odd):
    assert pmm("solve", odd, "-p", "lower.both=1").refused("lower.row:both", "lower.variable:both")
    assert pmm("solve", odd, "-p", "rhs.both=1").refused("two limits")
    assert pmm("solve", PLANT, "-p", "rhs.wind=1").refused("it is a variable")
    assert pmm("solve", PLANT, "-p", "rhs=1").refused("rhs.NAME")
    assert pmm("solve", PLANT, "-p", "rhs.co2=much").refused("1.1x")
    assert pmm("batch", PLANT, "--grid", "rhs.c02=1,2", "-o", "out").refused("did you mean 'co2'")
    assert pmm("path", PLANT, "--over", "rhs.co2", "--values", "1e5", "--show", "wind").refused("value.NAME")


def test_a_sweep_and_a_path_show_values_and_prices(pmm):
    caps = [60000, 30000, 15000]
    show = ["--show", "value.wind,sensitivity.co2,value.co2"]
    listed = ",".join(map(str, caps))
    pmm("batch", PLANT, "--grid", f"rhs.co2={listed}", "-o", "out")
    pmm("collect", "out", *show, "-o", "batch.csv")
    pmm("path", PLANT, "--over", "rhs.co2", "--values", listed, *show, "-o", "path.csv", "-o", "path.h5")
    expected = [[cap, plant(co2=cap).x[5], plant(co2=cap).ineqlin.marginals[2]] for cap in caps]
    for name in ("batch.csv", "path.csv"):
        table = pd.read_csv(name)[["value.co2", "value.wind", "sensitivity.co2"]]
        assert table.to_numpy() == pytest.approx(np.array(expected), abs=1e-6)
    for source in ("out", "path.h5"):
        drawn = pmm("plot", source, "-y", "value.gas_*", "-o", "p.png", "--json").json
        assert drawn["panels"] == ["value.gas_day", "value.gas_night"]


def test_scenarios_multiply_with_a_grid_and_resume(pmm):
    words = ["batch", PLANT, "--scenarios", DATA / "scenarios.csv", "--grid", "upper.wind=20,50", "-o", "out"]
    assert pmm(*words).code == 0
    pmm("collect", "out", "-o", "t.csv")
    table = pd.read_csv("t.csv").set_index(["name", "upper.wind"])["objective"]
    truths = {
        "today": {},
        "growth": {"demand": (72, 48)},
        "tight cap": {"co2": 3e4},
        "dear gas": {"co2": 3e4, "gas": 110},
    }
    expected = {(name, wind): plant(wind=wind, **truth).fun for name, truth in truths.items() for wind in (20, 50)}
    assert table.to_dict() == pytest.approx(expected)
    assert "8 from earlier runs" in pmm(*words).err
    assert pmm(*words[:4], "--grid", "rhs.co2=1", "-o", "out").refused("line 4", "in the grid too")


def test_scenarios_serve_a_model(pmm, tmp_path):
    (tmp_path / "s.csv").write_text("quantile;l1\n0,9;0,01\n0,1;\n")
    ran = pmm("batch", DATA / "rents.csv", "--model", "quantile", "--scenarios", "s.csv", "-o", "out", "--json")
    assert [line["params"] for line in ran.lines] == [{"quantile": 0.9, "l1": 0.01}, {"quantile": 0.1}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name;l1\na;30.000\n", "decimals or thousands"),
        ("name,l1\na,1\na,2\n", "line 3: the name 'a' is repeated"),
        ("name,l1\na,1,2\n", "no title"),
        ("name,l1\na,1\nTotal,1\n", "total"),
        ("name,l1\n", "a row for each scenario"),
    ],
)
def test_a_doubtful_table_of_scenarios_is_refused(tmp_path, text, cause):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(pmmcli.InputError, match=cause):
        scenarios.read(str(tmp_path / "s.csv"))


def test_elastic_rows_move_as_little_as_they_can(pmm):
    """Sun and wind at their limits leave 15 + 10 MWh to gas, which emits 400 kg for each."""
    assert "elastic=true" in pmm("solve", PLANT, "-p", "rhs.co2=4000", "--json").json["message"]
    for pattern, rows, total in (("co2", {"co2"}, 6000), ("true", {"demand_day", "demand_night"}, 15)):
        flags = ["-p", "rhs.co2=4000", "-p", f"elastic={pattern}", "--table", "t.csv", "-o", "s.h5", "--json"]
        assert pmm("solve", PLANT, *flags).json["objective"] == pytest.approx(total)
        moves = pd.read_csv("t.csv")
        assert set(moves["name"]) <= rows
        assert moves["value"].sum() == pytest.approx(total if pattern == "co2" else -total)
        assert pmm("check", "s.h5").code == 0


def test_only_a_star_is_a_wildcard():
    selector = Selector({"row": ["x[1]", "x1", "a?", "ab", "a" * 60]})
    assert [selector.select(name, "")[1] for name in ("x[1]*", "a?*", "x*1*")] == [[0], [2], [0, 1]]
    with pytest.raises(pmmcli.InputError):
        selector.select("*a" * 30 + "c", "")
    assert items('a, f[1,2],"p,q"') == ["a", "f[1,2]", '"p,q"']
