"""What makes a short process shorter. It changes the whole process, so the Python interface does without it."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import util

# SciPy touches every attribute of NumPy, which imports these. They take a fifth of a small solve's time.
UNUSED = ("f2py", "testing")


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make no garbage, and looking for it takes a tenth of that time too."""
    gc.disable()
    try:
        _defer_unused()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _defer_unused() -> None:
    """They are loaded on first use instead."""
    import numpy

    for name in UNUSED:
        if f"numpy.{name}" not in sys.modules and (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
