"""The active-set method of [AS]."""

from pmmcli.methods.active_set.loop import active_set
from pmmcli.methods.active_set.parameters import PAPER, TUNED
from pmmcli.methods.method import Method

METHOD = Method("active-set", active_set, {"tuned": TUNED, "paper": PAPER})
