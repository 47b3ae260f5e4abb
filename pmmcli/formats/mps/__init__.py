"""MPS and QPS."""

from pmmcli.formats.mps.reader import read

__all__ = ["read"]
