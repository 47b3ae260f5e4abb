"""Text as people save it: encodings, tables, LIBSVM and settings."""

import bz2
import gzip
import io
import lzma
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from sklearn.datasets import dump_svmlight_file

import pmmcli
from pmmcli.formats import libsvm, returns, source
from pmmcli.formats.returns import ReturnOptions
from pmmcli.formats.source import Source
from pmmcli.formats.tables.options import TableOptions
from pmmcli.formats.tables.table import Table
from tests import fuzz
from tests.support import DATA, PMM, RENTS

CLEAN = "date,Nestlé,B\n2020-01-31,0.01,-0.02\n2020-02-29,0.035,0.04\n2020-03-31,-0.05,0.06\n"
VALUES = [[0.01, -0.02], [0.035, 0.04], [-0.05, 0.06]]
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows": CLEAN.encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "titles and empty rows": (
        "Monthly returns, net\n\n" + CLEAN.replace("04\n", "04\n,,\n") + "\nSource: us\n"
    ).encode(),
    "percent signs": "date,Nestlé,B\n31.1.2020,1%,-2%\n29.2.2020,3.5%,4%\n31.3.2020,-5%,6%\n".encode(),
    "newest first": 'Date,Nestlé,B\n31 Mar 2020,-.05,.06\n"29 Feb, 2020",.035,.04\n31 Jan 2020,.01,-.02\n'.encode(),
    "remarks": CLEAN.replace("B\n", "B,Remarks\n").replace("02\n", "02,checked\n").encode(),
    "compact dates": ",Nestlé,B\n202001,0.01,-0.02\n202002,0.035,0.04\n202003,-0.05,0.06\n".encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return returns.read(Source(tmp_path / "file"), ReturnOptions(**options))

    return read


@pytest.mark.parametrize("name", SAVED)
def test_the_same_table_however_it_was_saved(read, name):
    values, names, *_ = read(SAVED[name])
    assert (values, names) == (pytest.approx(np.array(VALUES)), ["Nestlé", "B"])


@pytest.mark.parametrize("gap", ["", "NA", "#N/A", "-99.99"])
def test_missing_values(read, gap):
    text = CLEAN.replace("0.04", gap)
    with pytest.raises(pmmcli.InputError, match=r"line 3.*'B'.*drop-rows"):
        read(text)
    assert read(text, missing="drop-rows").values.tolist() == VALUES[::2]
    assert read(text, missing="drop-columns").names == ["Nestlé"]


def test_several_tables_in_percent(read, caplog):
    text = " Value weighted\n,A,B\n202001,1.5,-2.0\n202002,3.0,4.0\n\n"
    text += " Equal weighted\n,A,B\n202001,5.0,6.0\n202002,-7.0,8.0\n"
    assert read(text).values[0, 0] == 1.5
    assert "Value weighted" in caplog.text and "percent" in caplog.text
    assert read(text, table="equal", unit="percent").values.tolist() == [[0.05, 0.06], [-0.07, 0.08]]


def test_a_bad_cell_in_the_first_row_does_not_make_it_a_header(read):
    with pytest.raises(pmmcli.InputError, match=r"line 2.*'about 7' in column 'B'"):
        read("A,B,C\n1,about 7,2\n0.5,0.1,0.2\n0.1,0.2,0.3\n")


def test_prices(read, caplog):
    text = "A,B\n100,50.5\n110,101\n99,202\n"
    assert read(text, prices=True).values == pytest.approx(np.array([[0.1, 1], [-0.1, 1]]))
    read(text)
    assert "prices=true" in caplog.text


def test_an_ambiguous_number_is_not_guessed(read):
    with pytest.raises(pmmcli.InputError, match="decimal=comma"):
        read("A;B\n1,234;5\n2,345;6\n")


MATRICES = arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1e90, 1e90))


@given(MATRICES, st.sampled_from(",;\t"))
def test_tables_keep_every_digit(values, delimiter):
    lines = [[f"c{j}" for j in range(values.shape[1])], *([f"{value:.17e}" for value in row] for row in values)]
    table = Table.of_text("\n".join(map(delimiter.join, lines)).encode(), TableOptions())
    assert np.array_equal(table.numbers(range(values.shape[1])), values)


@given(MATRICES, st.booleans())
def test_libsvm_as_scikit_learn_writes_it(values, zero_based):
    file = io.BytesIO()
    dump_svmlight_file(values, np.arange(len(values)), file, zero_based=zero_based, comment="a comment")
    X, y, *_ = libsvm.read(file.getvalue(), int(not zero_based))
    assert X.toarray() == pytest.approx(values[:, : X.shape[1]], rel=1e-15)
    assert y.tolist() == list(range(len(values)))


def test_libsvm_dialects():
    X, y, base, _ = libsvm.read(b"+1 qid:3 3:1.5 1:2 # note\n\n-1\n")
    assert (X.toarray().tolist(), y.tolist(), base) == ([[2, 0, 1.5], [0, 0, 0]], [1, -1], 1)


@pytest.mark.parametrize(
    ("line", "cause"), [("1 2:1 2:3", "repeated"), ("1 99999999999:1", "limit"), ("1,2 1:1", ""), ("1 1:nan", "")]
)
def test_bad_libsvm_names_its_line(pmm, tmp_path, line, cause):
    (tmp_path / "bad").write_text(f"-1 1:1 2:1\n{line}\n")
    assert pmm("solve", "bad", "--model", "svm").refused("line 2", cause)


def test_samples_without_a_model_get_the_list(pmm):
    assert pmm("solve", DATA / "topics.libsvm").refused("quantile", "svm", "logistic")


def test_standard_input():
    packed = gzip.compress((DATA / "diet.mps").read_bytes().lower())
    assert subprocess.run([*PMM, "solve", "-"], input=packed, capture_output=True).stdout.startswith(b"optimal")


def test_settings_are_text_until_their_option_reads_them(pmm, tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep" / "no").write_bytes((DATA / "rents.csv").read_bytes())
    (tmp_path / "deep" / "run.yaml").write_text(
        "input: no\nmodel: quantile\nparams: {l1: 1e-2, l2: 3}\nsolver: {max_iter: 010}\n"
    )
    assert pmm("solve", "--config", "deep/run.yaml", "-p", "l2=0", "--json").json["params"] == {"l1": 0.01, "l2": 0}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("model: poisson-control\nsolver:\n  toll: 1", ["line 3", "'tol'"]),
        ("model: poisson-control\nparams:\n  l1:\n", ["line 3", "no value"]),
        ("model: svm\nmodel: lasso", ["line 2", "repeated"]),
        ("model: !!python/object/apply:os.getcwd []", ["line 1", "tag"]),
        (
            "a: &a [1, 1]\n"
            + "".join(f"{b}: &{b} [{', '.join(['*' + a] * 9)}]\n" for a, b in zip("abcdefg", "bcdefgh")),
            ["limit"],
        ),
    ],
    ids=["unknown", "empty", "repeated", "code", "aliases"],
)
def test_bad_settings(pmm, tmp_path, text, words):
    (tmp_path / "run.yaml").write_text(text)
    assert pmm("solve", "--config", "run.yaml").refused("run.yaml", *words)


def test_limits(pmm, tmp_path, monkeypatch):
    assert pmm("solve", DATA / "topics.libsvm", "--model", "svm", "-p", "degree=9").refused("lower the degree")
    assert pmm("solve", "--model", "poisson-control", "-p", "level=30").refused("level", "12")
    monkeypatch.setattr(source, "MAX_TEXT", 10**6)
    (tmp_path / "big.gz").write_bytes(gzip.compress(b"1" * 10**7))
    assert pmm("solve", "big.gz").refused("limit")


def test_nothing_is_unpickled(pmm):
    np.save("objects.npy", np.array([{}], object))
    assert pmm("solve", *RENTS, "-p", "weights=objects.npy").refused("pickled")


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_short_fuzz_gives_only_answers_and_messages(parser, tmp_path):
    outcomes = [fuzz.attempt(parser, seed, tmp_path) for seed in range(150)]
    assert set(outcomes) == {"read", "refused"}
