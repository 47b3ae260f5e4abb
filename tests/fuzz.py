"""Feeds mutated files to each parser: python -m tests.fuzz [SECONDS] [PARSER...]

The kernels are first rebuilt with AddressSanitizer, in build/fuzz*. Anything but a result or an InputError is a fault,
and the input that caused it stays in that folder.
"""

import faulthandler
import itertools
import logging
import os
import random
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pmmcli
from pmmcli.formats import config
from pmmcli.workflows.batch.planning import plan

ROOT = Path(__file__).resolve().parent.parent
TOKENS = [
    *(
        b"\n",
        b"\r",
        b" ",
        b"\t",
        b",",
        b";",
        b":",
        b'"',
        b"'",
        b"#",
        b"*",
        b"$",
        b"%",
        b"-",
        b".",
        b"e",
        b"\0",
        b"\xff",
    ),
    *(
        b"1e999",
        b"nan",
        b"inf",
        b"-99.99",
        b"9" * 30,
        b"0",
        b"1e-400",
        b"[",
        b"{",
        b"&a",
        b"*a",
        b"<<",
        b"<=",
        b"]",
        b"^",
        b"\\",
        b"\xef\xbb\xbf",
    ),
]
MPS = b"""NAME a\nOBJSENSE\n MAX\nROWS\n N c\n E r\n L s\nCOLUMNS
 M 'MARKER' 'INTORG'\n x c 1 r 1\n M 'MARKER' 'INTEND'
 y c 2 s -1\nRHS\n b r 1 c 3\nRANGES\n g r 2\nBOUNDS\n UP b x 4\n MI b y
QCMATRIX s\n x x 1\nQUADOBJ\n x x -2\n x y 1\nENDATA\n"""
LP = b"""\\ a\nMaximize\n o: 3 x + 2y[1] - 1 + [ -2 x ^ 2 + x * y[1] - y[1]^2 ] / 2\nSubject To\n r: x + y[1] <= 4
 -1 <= x - z <= 2e1\n e: >= -1\n q: z + [ x^2 + x * z + z^2 ] <= 4
Bounds\n -inf <= x <= 3\n z free\nGeneral\n x\nSemi\n z\nEnd\n"""
CBF = b"""VER\n3\n# a\nOBJSENSE\nMIN\nVAR\n4 2\nQ 3\nL+ 1\nINT\n1\n3\nCON\n4 2\nL= 1\nQR 3\nOBJACOORD\n1\n0 1.5
OBJBCOORD\n2\nACOORD\n3\n0 1 1\n1 3 2e0\n3 2 -1\nBCOORD\n2\n0 -1\n2 1\n"""
LONG = b"ticker,date,close\nA,3 Jan 2020 9:30 pm,1\nB,3 Jan 2020 9:30 pm,2\nA,4 Jan 2020,3\nB,4 Jan 2020,4\n"
STACKED = b"Price,Close,Close,Volume\nTicker,A,B,A\nDate,,,\n2020-01-02,1,2,3\n2020-01-03,2,3,4\nMean,1,2,3\n"
WORDS = b"id,kind,x,y\n,,kg,s\n3,a,1.5,1\n1,b,2,2\n2,none,3,4\n7,a,5,3\n"
SWEEP = b"model: poisson-control\nparams: &p {l1: 1e-3}\nsolver:\n  tol: 1e-4\ngrid:\n  params.l2: [1, 2]\n"
TABLE = b'Title\n\ndate;"a";b;y\n1.2.2020;1,5;2%;1\n2.2.2020;-3;1.000,5;0\n3.2.2020;NA;4;1\n4.2.2020;2;4;0\n'


def _head(name):
    return b"\n".join((ROOT / "data" / name).read_bytes().split(b"\n")[:6])


def _sweep(path):
    return plan(config.read(str(path), ["grid"]), [], {"model": None, "params": {}, "solver": {}}, {})


PARSERS = {
    "mps": ([MPS, (ROOT / "data" / "diet.mps").read_bytes()], lambda path: pmmcli.load(path, relax_integers=True)),
    "lp": ([LP], lambda path: pmmcli.load(path, relax_integers=True)),
    "cbf": ([CBF], lambda path: pmmcli.load(path, format="cbf", relax_integers=True)),
    "libsvm": ([_head("topics.libsvm"), b"1 qid:1 0:1.5 3:2e3 # a\n2 1:1\n"], lambda path: pmmcli.load(path, "svm")),
    "samples": ([_head("rents.csv"), TABLE, WORDS], lambda path: pmmcli.load(path, "lasso", missing="drop-rows")),
    "returns": (
        [_head("returns.csv"), TABLE, LONG, STACKED],
        lambda path: pmmcli.load(path, "cvar-portfolio", missing="drop-columns"),
    ),
    "yaml": ([SWEEP], _sweep),
}


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, other, size = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1), rng.choice([1, 2, 8, 60])
        insert = rng.choice(
            [b"", rng.choice(TOKENS), rng.choice(TOKENS), content[other : other + size], rng.randbytes(1)]
        )
        content = content[:at] + insert + content[at + rng.choice([0, 0, 1, size, size, len(content)]) :]
    return content


def attempt(parser, seed, folder):
    (samples, read), rng, path = PARSERS[parser], random.Random(seed), folder / f"{parser}.input"
    path.write_bytes(mutated(rng.choice(samples), rng))
    try:
        read(path)
    except pmmcli.InputError:
        return "refused"
    return "read"


def sanitised(arguments):
    folder = ROOT / "build" / "-".join(["fuzz", *arguments[1:]])  # so that parsers can be fuzzed side by side
    shutil.rmtree(folder, ignore_errors=True)
    for name in ("pmmcli", "tests", "data"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    for kernel in ROOT.glob("pmmcli/**/*.so"):
        shutil.copy(kernel, folder / kernel.relative_to(ROOT))
    flags = {"CFLAGS": "-fsanitize=address -fno-omit-frame-pointer -g", "LDFLAGS": "-fsanitize=address"}
    build = [sys.executable, "-m", "Cython.Build.Cythonize", "-3", "-i", "-f", "-q", "-X", "boundscheck=False"]
    kernels = [str(path.relative_to(ROOT)) for path in ROOT.glob("pmmcli/formats/**/*.pyx")]
    subprocess.run([*build, *kernels], cwd=folder, env=os.environ | flags, check=True)
    runtime = [
        subprocess.check_output(["cc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    preload = {"LD_PRELOAD": " ".join(runtime), "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    return subprocess.run(
        [sys.executable, "-m", "tests.fuzz", *arguments], cwd=folder, env=os.environ | preload
    ).returncode


def main(seconds="60", *parsers):
    if "ASAN_OPTIONS" not in os.environ:
        return sanitised([seconds, *parsers])
    logging.disable(logging.WARNING)
    warnings.simplefilter("error", RuntimeWarning)
    for parser in parsers or PARSERS:
        deadline = time.monotonic() + float(seconds)
        for seed in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count()):  # noqa: B023
            faulthandler.dump_traceback_later(30, exit=True)
            attempt(parser, seed, Path())
        print(f"{parser}: {seed + 1} inputs, no fault", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
