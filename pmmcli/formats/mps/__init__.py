"""MPS and QPS."""

from pmmcli.formats.mps.reader import read
from pmmcli.formats.mps.writer import encode

__all__ = ["encode", "read"]
