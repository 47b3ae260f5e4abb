"""Every column and row of a table gets the role that its owner meant."""

import h5py
import numpy as np
import pandas as pd
import pytest

import pmmcli
from pmmcli.formats import returns, samples
from pmmcli.formats.source import Source

RNG = np.random.default_rng(0)
N = 40
A, B, Y = RNG.normal(size=(3, N)).round(3)
REGION = np.array(["west", "north", "none", "south"])[RNG.integers(4, size=N)]
PRICES = 100 * np.exp(0.02 * RNG.normal(size=(30, 3)).cumsum(axis=0)).round(4)
DATES = pd.date_range("2023-12-20", periods=30)
WIDE = pd.DataFrame(PRICES, pd.Index(DATES, name="Date"), ["ABC", "DAY", "LOW"])
RETURNS = PRICES[1:] / PRICES[:-1] - 1


@pytest.fixture
def read(tmp_path):
    def read(content, module=samples, **options):
        (tmp_path / "file").write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return module.read(Source(tmp_path / "file"), module.OPTIONS(**options))

    return read


def table(**first):
    return pd.DataFrame(first | {"a": A, "b": B, "y": Y})


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("rownames", np.arange(N)),
        ("", RNG.permutation(900)[:N]),
        ("PassengerId", RNG.permutation(N)),
        ("Name", [f"Doe, {k}th" + "x" * k for k in range(N)]),
        ("Ticket", [f"PC {k}{'AB'[k % 2]}" if k % 4 == 0 else 1000 + k for k in range(N)]),
        ("when", pd.date_range("2020-01-01", periods=N).strftime("%d.%m.%Y")),
        ("spare", [None] * N),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_feature_is_left_out_and_named(read, caplog, name, column):
    found = read(table(**{name: column}))
    assert (found.names, found.X.tolist()) == (["a", "b"], np.c_[A, B].tolist())
    assert found.roles.summary().startswith(f"2 features, target y; left out: {name or 'column 1'}, ")
    assert "left out" in caplog.text


@pytest.mark.parametrize(("name", "column"), [("year", 1990 + np.arange(N) // 2), ("n", np.arange(N))])
def test_doubtful_numbers_stay_features_with_a_warning(read, caplog, name, column):
    assert read(table(**{name: column})).names == [name, "a", "b"]
    assert f"'{name}'" in caplog.text and "ignore=" in caplog.text


@pytest.mark.parametrize("name", ["region", "month", "day"])
def test_words_become_indicators_as_in_pandas(read, name):
    frame = table(**{name: REGION})
    dummies = pd.get_dummies(frame[name], prefix=name, prefix_sep="=", drop_first=True)
    found = read(frame)
    assert found.names == [*dummies, "a", "b"]
    assert np.array_equal(found.X, np.c_[dummies, A, B])


def test_a_level_in_another_spelling(read, caplog):
    assert read(table(r=["North.", *REGION[1:]])).names == read(table(r=REGION)).names
    assert "'North.' as 'north'" in caplog.text


def test_columns_and_categorical(read):
    found = read(table(id=np.arange(N), grade=np.arange(N) % 3 * 5 + 2), columns="b,grade,id", categorical="grade")
    assert found.names == ["b", "grade=7", "grade=12", "id"]


@pytest.mark.parametrize("cells", [["1.5 kg", *A[1:]], [f"{value} kg" for value in A]], ids=["one", "all"])
def test_text_among_numbers_is_refused_by_its_line(read, cells):
    with pytest.raises(pmmcli.InputError, match=r"line 2.* kg' in column 'c'"):
        read(table(c=cells))


def test_a_table_of_words_alone(read):
    frame = pd.DataFrame({"cap": REGION, "odor": np.where(A > 0, "foul", "mild"), "class": np.where(B > 0, "e", "p")})
    assert read(frame).X.shape == read(frame.to_csv(index=False, header=False)).X.shape == (N, 4)


def test_rows_of_units_and_statistics(read):
    head, *body = table(day=pd.date_range("2020-01-01", periods=N)).to_csv(index=False).splitlines()
    found = read("\n".join(["A title", head, ",m,kg,s", *body, ",,,", "Average,1,2,3", "St. dev.,1,2,3"]))
    assert (found.names, len(found.y)) == (["a", "b"], N)
    assert [row.role for row in found.roles.rows] == ["title", "header", "units", "summary", "summary"]


def test_a_class_named_like_a_total(read):
    assert len(read(table(label=["good", "average"] * (N // 2)), target="label").y) == N


def test_a_spoilt_first_sample_is_no_header(read):
    with pytest.raises(pmmcli.InputError, match=r"line 2.*~5"):
        read("length,width,kind\n~5.1,7.2,ill\n2.4,3.6,well\n3.3,1.5,ill\n5.2,6.0,well\n")


@pytest.mark.parametrize("header", [True, False])
def test_predict_reads_as_the_fit_did(pmm, header):
    frame = table(region=REGION, who=[f"n{k}x" for k in range(N)])
    frame.to_csv("fit.csv", index=False, header=header)
    fit = pmm("solve", "fit.csv", "--model", "lasso", "-o", "fit.h5")
    assert "1 category" in fit.out and "left out" in fit.out
    assert "identifier" in pmm("info", "fit.csv", "--model", "lasso").out
    design = np.c_[pd.get_dummies(REGION), A, B].astype(float)
    expected = design @ np.linalg.lstsq(design, Y)[0]
    new = frame.drop(columns="y")[:2]
    (new.iloc[:, ::-1].rename(columns=str.upper) if header else new).to_csv("new.csv", index=False, header=header)
    assert pmmcli.predict(pmmcli.read_solution("fit.h5"), "new.csv") == pytest.approx(expected[:2], abs=1e-6)
    frame.assign(region="east").to_csv("new.csv", index=False, header=header)
    assert pmm("predict", "fit.h5", "new.csv").refused("'east'", f"line {1 + header}")
    assert pmm("check", "fit.h5").code == 0


def test_a_solution_without_roles_is_read_as_it_was_then(pmm):
    table(rownames=np.arange(N)).to_csv("fit.csv", index=False)
    pmm("solve", "fit.csv", "--model", "lasso", "-p", "roles=plain", "-o", "fit.h5")
    with h5py.File("fit.h5", "a") as file:
        del file.attrs["rules"], file.attrs["roles"]
        file.attrs["summary"] = file.attrs["summary"].replace('"roles": "plain"', "")
        assert len(file["model/coef"]) == 3
    assert pmm("check", "fit.h5").code == pmm("predict", "fit.h5", "fit.csv").code == 0


def test_categories_of_arrays():
    X = np.c_[A, np.arange(N) % 3]
    fit = pmmcli.solve(pmmcli.load((X, Y), "lasso", categorical=[2]))
    design = np.c_[A, np.eye(3)[np.arange(N) % 3]]
    assert pmmcli.predict(fit, X) == pytest.approx(design @ np.linalg.lstsq(design, Y)[0], abs=1e-6)


def fields(order):
    parts = {"Open": WIDE + 1, "Close": WIDE * 2 + 1, "Adj Close": WIDE, "Volume": (1e4 * WIDE).round()}
    return pd.concat(parts, axis=1, names=["Price", "Ticker"]).reorder_levels(order, axis=1)


LONG = WIDE.reset_index().melt("Date", var_name="ticker", value_name="close")
SPLIT = pd.DataFrame({"month": DATES.strftime("%b"), "day": DATES.day, "year": DATES.year}).join(
    WIDE.reset_index(drop=True)
)
DOWNLOADS = {
    "wide": WIDE.to_csv(),
    "newest first, counted": WIDE[::-1].reset_index().to_csv(),
    "day first": WIDE[::-1].to_csv(date_format="%d/%m/%Y"),
    "month first": WIDE[::-1].to_csv(date_format="%m/%d/%y"),
    "shuffled": WIDE.sample(frac=1, random_state=0).to_csv(),
    "minutes": WIDE.set_axis(pd.date_range("2024-03-04 11:50", periods=30, freq="min"))[::-1].to_csv(
        date_format="%Y-%m-%d %I:%M %p"
    ),
    "several columns": SPLIT[::-1].to_csv(index=False),
    "counter": WIDE.reset_index(drop=True).to_csv(index_label="rownames"),
    "field, ticker, date": fields([0, 1]).to_csv(),
    "ticker, field, date": fields([1, 0]).to_csv(),
    "joined names": fields([1, 0]).pipe(lambda f: f.set_axis([*map(".".join, f)], axis=1)).to_csv(),
    "long": LONG.to_csv(index=False),
    "long, with more fields": LONG.assign(volume=7, open=1.5)
    .sort_values("Date", ascending=False, kind="stable")
    .to_csv(),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_prices_as_people_download_them(read, name):
    found = read(DOWNLOADS[name], returns, prices=True)
    assert (found.names, found.values) == (list(WIDE), pytest.approx(RETURNS))


def test_names_that_are_numbers(read, caplog):
    frame = (100 * WIDE).round().astype(int).set_axis([7203, 6758, 9984], axis=1)
    assert read(frame.to_csv(), returns, prices=True).names == ["7203", "6758", "9984"]
    assert "header=false" in caplog.text


def test_an_asset_that_starts_late(read, caplog):
    assert read(LONG.drop([30, 31]), returns).values == pytest.approx(RETURNS[2:])
    assert "DAY start late" in caplog.text


def test_no_return_spans_a_dropped_row(read):
    with pytest.raises(pmmcli.InputError, match=r"'DAY'.*missing"):
        read(LONG.drop(35), returns)
    assert read(LONG.drop(35), returns, missing="drop-rows").values == pytest.approx(np.delete(RETURNS, [4, 5], 0))


def test_a_long_table_with_a_repeated_row(read):
    with pytest.raises(pmmcli.InputError, match=r"line 2.*'ABC' has this date on line 92"):
        read(pd.concat([LONG, LONG[:1]]), returns)


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_workbooks_and_parquet(tmp_path, suffix):
    path = tmp_path / f"file{suffix}"
    write = (
        (lambda frame: frame.to_excel(path, startrow=2, startcol=1))
        if suffix == ".xlsx"
        else (lambda frame: frame.to_parquet(path))
    )
    write(WIDE[::-1])
    assert returns.read(Source(path), returns.OPTIONS(prices=True)).values == pytest.approx(RETURNS)
    write(table(region=REGION))
    assert samples.read(Source(path), samples.OPTIONS()).names == [
        "region=north",
        "region=south",
        "region=west",
        "a",
        "b",
    ]


def test_sheets_and_their_limit(pmm):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"about": ["this statistics"]}).to_excel(book, sheet_name="Notes", index=False)
        table().to_excel(book, sheet_name="Data", index=False)
    assert "reading the sheet 'Data'" in pmm("solve", "book.xlsx", "--model", "lasso").err
    assert pmm("solve", "book.xlsx", "--model", "lasso", "-p", "sheet=Date").refused("'Notes', 'Data'")
    with pd.ExcelWriter("book.xlsx", engine="openpyxl", mode="a") as book:
        book.sheets["Data"]["XFD1048576"] = 1
    assert pmm("solve", "book.xlsx", "--model", "lasso").refused("limit")


def test_a_dropped_column_leaves_the_rest_of_the_mask(tmp_path):
    X = RNG.normal(size=(N, 6))
    X[0, 1] = np.nan
    np.savez(tmp_path / "scans.npz", X=X, y=Y, mask=np.ones((2, 3)))
    found = samples.read(Source(tmp_path / "scans.npz"), samples.OPTIONS(missing="drop-columns"))
    assert found.mask.tolist() == [[True, False, True], [True, True, True]]
