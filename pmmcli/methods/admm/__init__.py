"""The proximal ADMM of [L1], Section 4."""

from pmmcli.methods.admm.loop import REPORT_EVERY, admm
from pmmcli.methods.admm.parameters import PAPER, TUNED
from pmmcli.methods.method import Method

__all__ = ["METHOD", "REPORT_EVERY"]

METHOD = Method("admm", admm, {"tuned": TUNED, "paper": PAPER}, finds_certificates=False)
