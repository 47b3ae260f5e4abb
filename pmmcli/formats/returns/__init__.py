"""Asset returns, one row a period and one column an asset, from a table, HDF5, MAT, .npy or .npz."""

from pmmcli.formats.returns.options import ReturnOptions
from pmmcli.formats.returns.reader import convert, read

OPTIONS = ReturnOptions
__all__ = ["OPTIONS", "ReturnOptions", "convert", "read"]
