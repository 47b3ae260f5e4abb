"""Reading files of about 10 and 100 MB, beside other readers: python -m benchmarks.reading"""

import tempfile
import tracemalloc
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from benchmarks.problems import documents, tall
from benchmarks.timing import best_of, header, row
from pmmcli import Problem
from pmmcli.formats import output
from pmmcli.formats.mps import writer
from pmmcli.workflows.loading import Recipe


def write_mps(path, scale):
    rng, n = np.random.default_rng(0), 26_000 * scale
    A = sp.random_array((n // 4, n), density=40 / n, random_state=rng)
    output.write(
        path, writer.encode(Problem(c=rng.random(n), A=A, row_upper=rng.random(n // 4), lb=0, ub=rng.random(n)))
    )


def write_libsvm(path, scale):
    samples = documents(12_000 * scale, 50_000)
    samples.X.data = np.random.default_rng(0).random(samples.X.nnz)
    dump_svmlight_file(samples.X, samples.y, path)


def write_csv(path, scale):
    np.savetxt(path, tall(50_000 * scale).X, "%.7g", ",", header=",".join("abcdefghijklmnopqrsy"), comments="")


def write_records(path, scale):
    """A date, two categories and eight numbers."""
    rng, count = np.random.default_rng(0), 200_000 * scale
    frame = pd.DataFrame({"date": np.datetime64("2000-01-01") + rng.integers(9000, size=count)})
    frame["shop"] = rng.choice(["north", "south", "east", "west"], count)
    frame["item"] = rng.choice([f"item {k}" for k in range(12)], count)
    frame[list("abcdefgy")] = rng.normal(size=(count, 8)).round(4)
    frame.to_csv(path, index=False)


def with_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(path)


FORMATS = {
    "mps": (write_mps, None, "HiGHS", with_highs),
    "libsvm": (write_libsvm, "svm", "scikit-learn", load_svmlight_file),
    "csv": (write_csv, "lasso", "numpy.loadtxt", lambda path: np.loadtxt(path, delimiter=",", skiprows=1)),
    "records.csv": (write_records, "lasso", "pandas", lambda path: pd.read_csv(path, parse_dates=["date"])),
}


def compare(folder, name, scale):
    (write, model, peer, read), path = FORMATS[name], f"{folder}/file.{name}"
    write(path, scale)
    ours, theirs = best_of(2, Recipe(path, model).read), best_of(2, lambda: read(path))
    tracemalloc.start()
    Recipe(path, model).read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row(name, Path(path).stat().st_size // 10**6, ours, peak // 10**6, peer, theirs)


if __name__ == "__main__":
    header("Format", "File, MB", "pmm, s", "Peak, MB", "Peer", "Peer, s")
    with tempfile.TemporaryDirectory() as folder:
        for name in FORMATS:
            for scale in (1, 10):
                compare(folder, name, scale)
