"""IP-PMM of [IPM]."""

from pmmcli.methods.interior.loop import interior
from pmmcli.methods.interior.parameters import PAPER, TUNED
from pmmcli.methods.method import Method

METHOD = Method("interior", interior, {"tuned": TUNED, "paper": PAPER})
