"""Compiles the Cython kernels; everything else is declared in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Python builds with -fwrapv, which keeps the compiler from widening the indices of a loop.
# Without traps, a loop with a choice in it can be vectorised; no value changes.
FLAGS = ["-O3", "-g0", "-fopenmp-simd", "-funroll-loops", "-fno-wrapv", "-fno-trapping-math"]

RUNTIME = "pmmcli.core._runtime"  # Cython's memoryviews, compiled once for all kernels

kernels = [Extension(RUNTIME, ["pmmcli/core/_runtime.c"], extra_compile_args=["-O2", "-g0"])]
kernels += [
    Extension(".".join(source.with_suffix("").parts), [str(source)], extra_compile_args=FLAGS)
    for source in sorted(Path("pmmcli").rglob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
setup(
    ext_modules=cythonize(
        kernels, compiler_directives=directives, build_dir="build/cython", shared_utility_qualified_name=RUNTIME
    ),
    options={"build_ext": {"parallel": 4}},
)
