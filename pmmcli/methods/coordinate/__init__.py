"""Sweeps over coordinates, which solve a wide fit or bring the active-set method near its answer."""

from pmmcli.methods.coordinate import ascent, descent
from pmmcli.methods.method import Method

ASCENT = Method("coordinate-ascent", ascent.sweeps, {}, ascent.estimate, finds_certificates=False, is_start=True)
DESCENT = Method("coordinate-descent", descent.sweeps, {}, descent.estimate, finds_certificates=False, is_start=True)
