"""The methods. Each is a generator of iterates on the standard form, and never says whether one is optimal."""

from functools import cache
from importlib import import_module

from pmmcli.methods import active_set, interior
from pmmcli.methods.method import Method

__all__ = ["active_set", "interior", "method_named"]


@cache
def method_named(name: str) -> Method:
    """Each has the folder of its name. Only the two that small problems take are imported before they are needed."""
    return import_module(f"pmmcli.methods.{name.replace('-', '_')}").METHOD
