"""Side data follows its names, labels and dates, and typed columns keep their types."""

import numpy as np
import pandas as pd
import pytest

import pmmcli
from pmmcli.estimators import QuantileRegressor

CVAR = {"model": "cvar-portfolio", "tail": 0.2}


def returns(assets=("oak", "elm", "ash")):
    values = np.random.default_rng(1).normal(0.01, 0.04, (30, 3))
    return pd.DataFrame(values, pd.date_range("2020-01-31", periods=30, freq="ME", name="date"), list(assets))


def samples():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.normal(size=40), "zone": np.arange(40) % 3}, [f"s{k}" for k in range(40)])
    return frame.assign(y=frame["x"] + np.array([0, 3, 1])[frame["zone"]] + rng.normal(size=40))


def least(data, **params):
    return pmmcli.solve(pmmcli.load(data, **params), tol=1e-9).objective


def coefficients(X, y):
    return np.linalg.lstsq(np.column_stack([X, np.ones(len(y))]).astype(float), y)[0][:-1]


@pytest.mark.parametrize("assets", [("oak", "elm", "ash"), (7203, 1301, 4502)], ids=str)
@pytest.mark.parametrize("form", ["series", "frame", "dict", "file"])
def test_limits_follow_the_names_of_assets(assets, form, tmp_path):
    R = returns(assets)
    caps = pd.Series([0.1, 0.8, 0.4], R.columns, name="cap").sort_index()
    caps.rename_axis("asset").to_csv(tmp_path / "caps.csv")
    given = {"series": caps, "frame": caps.to_frame(), "dict": caps.to_dict(), "file": tmp_path / "caps.csv"}[form]
    assert least(R, max_weight=given, **CVAR) == pytest.approx(least(R.to_numpy(), max_weight=[0.1, 0.8, 0.4], **CVAR))


def test_groups_take_numbers_for_tickers():
    R = returns((7203, 1301, 4502))
    groups = pd.Series(["cars", "fish", "drugs"], R.columns)
    expected = least(R, max_weight=[1, 0.05, 1], **CVAR)
    assert least(R, groups=groups, constraints="fish <= 5%", **CVAR) == pytest.approx(expected)


def test_a_benchmark_follows_its_dates():
    R = returns()
    index = pd.concat([R["oak"], pd.Series(0.5, pd.date_range("2019-01-31", periods=3, freq="ME"))])
    expected = least(R, min_return=R["oak"].mean(), **CVAR)
    assert least(R, benchmark=index.sort_index(ascending=False), **CVAR) == pytest.approx(expected)
    with pytest.raises(pmmcli.InputError, match="lacks the dates 2020-01-31"):
        least(R, benchmark=R["oak"][1:], **CVAR)


def test_weights_and_targets_follow_the_index():
    data = samples()
    weights = pd.Series(1.0 + np.arange(40) % 5, data.index)
    expected = least((data[["x"]].to_numpy(), data["y"].to_numpy()), model="quantile", weights=weights.to_numpy())
    shuffled = data[["x"]], data["y"].sort_values()
    assert least(shuffled, model="quantile", weights=weights.sort_values()) == pytest.approx(expected)
    with pytest.raises(pmmcli.InputError, match="no entry for the samples 's0'"):
        least(data, model="quantile", weights=weights.rename({"s0": "t0"}))


def test_labels_for_data_without_names_go_by_position_and_say_so(caplog):
    R = returns()
    caps = pd.Series([0.1, 0.8, 0.4], R.columns)
    assert least(R.to_numpy(), max_weight=caps, **CVAR) == pytest.approx(least(R, max_weight=caps, **CVAR))
    assert "by position" in caplog.text
    with pytest.raises(pmmcli.InputError, match="set_output"):
        QuantileRegressor(coef_upper=caps).fit(R.to_numpy(), R["oak"])


@pytest.mark.parametrize("stored", [False, True])
def test_a_declared_category_or_duration_keeps_its_type(stored, tmp_path):
    data = samples().astype({"zone": "category"})
    days = np.arange(40) * 7 % 4
    data.insert(1, "wait", pd.to_timedelta(days, "D"))
    data.to_parquet(tmp_path / "d.parquet")
    fit = pmmcli.solve(pmmcli.load(tmp_path / "d.parquet" if stored else data, "lasso"), tol=1e-10).model
    assert fit["features"] == ["x", "wait", "zone=1", "zone=2"]
    expected = coefficients(np.column_stack([data["x"], days, data["zone"] == 1, data["zone"] == 2]), data["y"])
    assert fit["coef"][[0, 2, 3]] == pytest.approx(expected[[0, 2, 3]])


def test_a_column_may_be_a_group_and_a_category():
    fit = pmmcli.solve(pmmcli.load(samples(), "lasso", groups="zone", categorical="zone"))
    assert fit.model["features"] == ["x", "zone=1", "zone=2"]


def test_predict_keeps_a_level_named_none_and_needs_no_target(tmp_path):
    data = samples()
    data["zone"] = np.array(["None", "Mild", "Severe"])[data["zone"]]
    fit = pmmcli.solve(pmmcli.load(data, "lasso"))
    new = data[data["zone"] == "None"].assign(y=np.nan)
    new.to_csv(tmp_path / "new.csv", index=False)
    assert pmmcli.predict(fit, tmp_path / "new.csv") == pytest.approx(pmmcli.predict(fit, data)[::3])


def test_a_column_that_others_determine_is_named():
    data = samples()
    data.insert(2, "double", 2 * data["x"])
    result = pmmcli.solve(pmmcli.load(data, "quantile"))
    assert "double" in result.message


def test_a_subtotal_of_a_workbook_is_no_sample(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    data = samples()[["x", "y"]]
    book = openpyxl.Workbook()
    book.active.append(["shop", "x", "y"])
    for k, (name, x, y) in enumerate(data.itertuples()):
        book.active.append([name, x, y])
        if k % 20 == 19:
            book.active.append(["Subtotal", *data[k - 19 : k + 1].sum()])
    book.save(tmp_path / "d.xlsx")
    assert least(tmp_path / "d.xlsx", model="lasso") == pytest.approx(least(data, model="lasso"))


def test_dates_saved_as_serial_numbers_are_no_asset(tmp_path):
    R = returns()
    serial = (R.index - pd.Timestamp("1899-12-30")).days
    R.set_axis(pd.Index(serial, name="date")).to_csv(tmp_path / "r.csv")
    assert least(tmp_path / "r.csv", benchmark=R["oak"][::-1], **CVAR) == pytest.approx(
        least(R, benchmark=R["oak"], **CVAR)
    )


@pytest.mark.parametrize("drift", [False, True])
def test_a_backtest_earns_what_is_held(pmm, drift):
    R = returns()
    R.to_csv("r.csv")
    flags = ["-p", "tail=0.2", "-p", "max_turnover=0.2", "--window", 20, "--step", 10, *["--drift"] * drift]
    ran = pmm("backtest", "r.csv", "--model", "cvar-portfolio", *flags, "--table", "t.csv")
    row = pd.read_csv("t.csv").iloc[0]
    weights = row[R.columns].to_numpy(float)
    growth = (1 + R[20:]).prod() @ weights if drift else (1 + R[20:] @ weights).prod()
    assert (ran.code, row["realised_return"]) == (0, pytest.approx(growth - 1))
