"""Tells a file's format from its content, and refuses by name the well-known ones that are not read."""

from __future__ import annotations

import io
import re
from pathlib import Path

from pmmcli.core.errors import InputError

HDF5 = b"\x89HDF\r\n\x1a\n"
ZIP = b"PK\x03\x04"
HEAD = 2**20  # bytes of text that decide
OPENING = 2**15  # bytes, in which another format shows itself
READ = {
    b"\x93NUMPY": "npy",
    b"\x89PNG": "image",
    b"II*\0": "image",
    b"MM\0*": "image",
    b"MATLAB 5.0": "mat",
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "workbook",
}
AS_TABLE = "save the table as CSV or Parquet"
AS_IMAGE = "save the image as PNG, TIFF or .npy"
AS_PROBLEM = "write the problem as MPS or LP"
REFUSED_BINARY = [
    (rb"\x28\xb5\x2f\xfd", "Zstandard compression", "use gzip, bzip2 or xz"),
    (rb"\x04\x22\x4d\x18", "LZ4 compression", "use gzip, bzip2 or xz"),
    (rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar", "an archive (tar, 7z or RAR)", "unpack it"),
    (rb"\x80[\x02-\x05][\x95c}\](]", "a pickle", "it is never opened, so save the data as HDF5"),
    (rb"ARROW1|FEA1|\xff\xff\xff\xff..\0\0\x10\0", "Arrow (Feather)", AS_TABLE),
    (rb"RD[XAB][23]\n|[XB]\n\0\0\0[\x02\x03]", "RDS or RData, of R", AS_TABLE),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "a Stata file", AS_TABLE),
    (rb"\$FL[23]@", "an SPSS file", AS_TABLE),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", AS_TABLE),
    (rb"SQLite format 3\0", "an SQLite database", AS_TABLE),
    (rb"(?s:[\0-\x34]\0\0\0.{7}\0[\0\x01]\0\0\0.\0\0\0)[A-Za-z]\w*\0", "MAT version 4", "save it with save -v7"),
    (rb"Obj\x01", "Avro", AS_TABLE),
    (rb"%PDF-", "PDF", AS_TABLE),
    (rb"CDF[\x01\x02\x05]", "classic netCDF", "save it as netCDF-4, which is HDF5"),
    (rb"SIMPLE  = ", "FITS", AS_IMAGE),
    (rb"\xff\xd8\xff", "JPEG", AS_IMAGE),
    (rb"II\+\0|MM\0\+", "BigTIFF", AS_IMAGE),
    (rb"GIF8[79]a", "GIF", AS_IMAGE),
    (rb"RIFF(?s:....)WEBP", "WebP", AS_IMAGE),
    (rb"BM(?s:....)\0\0\0\0", "BMP", AS_IMAGE),
    (rb"(?s:.{128})DICM", "DICOM", AS_IMAGE),
    (rb"(?s:.{344})n\+1\0", "NIfTI", "save the voxels as X, with their mask, in HDF5"),
]
REFUSED_TEXT = [
    (rb"(?i)(?:\s*%.*\n)*+\s*@relation\s", "ARFF", "save the table as CSV"),
    (rb"# Created by Octave", "Octave's text format", "save it with save -v7"),
    (rb"%%MatrixMarket", "Matrix Market", "save the matrices in HDF5, MAT or .npz"),
    (rb"(?:\s*[!#%].*\n)*+\s*+.++\n[LDCQ][CBMIG][NBLDCQ]\s.*\n?\s*(?i:m..imize)", "QPLIB", AS_PROBLEM),
    (rb"[gb]\d \d.*# ?problem", "AMPL's NL format", AS_PROBLEM),
    (rb"(?is)(?:\s*(?:/\*.*?\*/|//[^\n]*))*+\s*(?:max|min)\w* ?:[^;]*;", "the LP format of lp_solve", AS_PROBLEM),
    (rb"(?i)\s*<(?:\?xml|!doctype|html)", "XML or HTML", f"{AS_TABLE}; a download may have given a web page"),
    (rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[', "JSON", AS_TABLE),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the data itself with git lfs pull"),
]
CBF = re.compile(rb"(?:\s*#.*\n)*+\s*VER[ \t]*\n\s*\d")
MPS = re.compile(rb"(?im)^[ \t]*(ROWS|COLUMNS|ENDATA|OBJSENSE)[ \t]*$")
LP = re.compile(rb"(?i)(?:\s*(?:\\\*[^\\]*\*\\|\\.*))*+\s*(?:max|min)(?:imi[sz]e|imum)?\s")
LP_SECTION = re.compile(rb"(?im)^[ \t]*(subject to|such that|st|s\.t\.|bounds|end)\b|\A\s*\\")
LIBSVM = re.compile(
    rb"(?m)^[ \t]*[-+]?[.,\d]+([eE][-+]?\d+)?([ \t]+qid:\w+)?[ \t]+\d+:[^\s:]+([ \t]+\d+:|[ \t]*$|[ \t]*#)"
)
TIME_OF_DAY = re.compile(rb"\s(\d\d?:\d\d[,;|]|\d\d:\d\d\s+[^\s:]+(\s|$))")


def is_hdf5(content: bytes) -> bool:
    return any(content.startswith(HDF5, offset) for offset in (0, 512, 1024, 2048))  # MATLAB puts a header first


def binary_format(content: bytes) -> str | None:
    if is_hdf5(content):
        return "hdf5"
    if content.startswith(ZIP):
        return _zip_format(content)
    _refuse(content[:1024], REFUSED_BINARY)
    return next((name for magic, name in READ.items() if content.startswith(magic)), None)


def text_format(text: bytes, path: Path) -> str:
    head = text[:HEAD]
    suffixes = {suffix.lower() for suffix in path.suffixes}
    _refuse(head[:OPENING], REFUSED_TEXT)
    if CBF.match(head) or ".cbf" in suffixes:
        return "cbf"
    if LP.match(head) and (LP_SECTION.search(head) or len(text) > HEAD):
        return "lp"
    if MPS.search(head):
        return "mps"
    if b":" in head and (found := LIBSVM.search(head)) and not TIME_OF_DAY.search(found[0]):
        return "libsvm"
    return "mps" if {".mps", ".qps"} & suffixes else "lp" if ".lp" in suffixes else "csv"


def _refuse(head: bytes, formats: list[tuple[bytes, str, str]]) -> None:
    for pattern, name, remedy in formats:
        if re.match(pattern, head):
            raise InputError(f"this is {name}, which is not supported; {remedy}")


def _zip_format(content: bytes) -> str:
    import zipfile

    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError("this zip archive, workbook or .npz file is damaged or cut short") from None
    if any(name.startswith("xl/") for name in names) or "content.xml" in names:
        return "workbook"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    raise InputError("this is a zip archive, which is not supported; unpack it")
