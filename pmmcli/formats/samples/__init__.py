"""Samples for regression and classification, from LIBSVM, a table, HDF5, MAT or .npz."""

from pmmcli.formats.samples.options import Fitted, SampleOptions
from pmmcli.formats.samples.reader import convert, read

OPTIONS = SampleOptions
__all__ = ["OPTIONS", "Fitted", "SampleOptions", "convert", "read"]
