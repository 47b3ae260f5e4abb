"""The one place where input is opened: pipes, compression, text encodings, line ends, and what format it is."""

from __future__ import annotations

import codecs
import hashlib
import io
import logging
import os
import re
import sys
import threading
import zlib
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from pmmcli.core.errors import InputError, blaming
from pmmcli.formats import signatures
from pmmcli.linalg.machine import free_bytes

log = logging.getLogger(__name__)

MAX_TEXT = 2**32 - 1  # bytes, after decompression
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
CONTAINERS = ("hdf5", "mat", "npz")
HASHED_APART = 2**24  # bytes, from which the checksum is worth a thread
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
LOOKALIKES = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"}


class Source:
    """A file, a pipe, or standard input (`-`). It is read at most once."""

    def __init__(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        self.path = Path(path)
        self._format = format
        self.name = "standard input" if str(path) == "-" else str(path)
        try:
            with sys.stdin.buffer if str(path) == "-" else self.path.open("rb") as file:
                head = file.read(4096)
                # A plain HDF5 file stays on disk, where its library can read just the parts that are needed.
                self.on_disk = signatures.is_hdf5(head) and self.path.is_file() and str(path) != "-"
                raw = head if self.on_disk else _read(file, self._room(), head)
        except OSError as error:
            raise InputError(f"cannot read it: {(error.strerror or str(error)).lower()}", file=self.name) from None
        self._digest = hashlib.sha256()
        self._hashing = threading.Thread(target=self._digest.update, args=[raw], daemon=True)  # beside the parsing
        (self._hashing.start if len(raw) > HASHED_APART else self._hashing.run)()
        self.content = self._decompressed(raw)
        if not self.content or self.content.isspace():
            raise InputError("the file is empty", file=self.name)

    @cached_property
    def checksum(self) -> str:
        if self._hashing.is_alive():
            self._hashing.join()
        return checksum(self.path) if self.on_disk else f"sha256:{self._digest.hexdigest()}"

    def binary(self) -> BinaryIO | Path:
        return self.path if self.on_disk else io.BytesIO(self.content)

    @cached_property
    def format(self) -> str:
        if self._format:
            return {"qps": "mps", "h5": "hdf5"}.get(self._format, self._format)
        with blaming(self.name):
            return signatures.binary_format(self.content) or signatures.text_format(self.text, self.path)

    @cached_property
    def text(self) -> bytes:
        """As UTF-8, with \\n line ends."""
        content = self.content
        with blaming(self.name):
            if found := signatures.binary_format(content):
                raise InputError(f"expected text, but its format is {found}")
        if not content.isascii() or b"\0" in content[:200]:
            text = self._decoded()
            for lookalike, plain in LOOKALIKES.items():
                text = text.replace(lookalike, plain)
            content = text.encode()
        if b"\r" in content:
            content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        content = content.rstrip(b"\x1a")
        if (zero := content.find(b"\0")) >= 0:
            cause = "it holds zero bytes, so it is binary or damaged; expected MPS, LP, LIBSVM, CSV, HDF5 or MAT"
            raise InputError(cause, file=self.name, line=content.count(b"\n", 0, zero) + 1)
        return content

    def _decoded(self) -> str:
        content = self.content
        encoding = next((name for mark, name in MARKS if content.startswith(mark)), "utf-8")
        even = content[0:200:2].count(0)
        odd = content[1:200:2].count(0)
        if encoding == "utf-8" and max(even, odd) > len(content[:200]) // 4:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise InputError(f"it is not valid {encoding} text; it may be cut short", file=self.name) from None
        runs = re.findall(rb"[\x80-\xff]+", content[: 2**16])
        is_latin = 2 * len(runs) > sum(map(len, runs))  # whose accented letters stand among plain ones
        told = (
            "%s is not UTF-8, so its names are read in the encoding Windows-1252; if they look wrong, save it as UTF-8"
        )
        log.log(logging.INFO if is_latin else logging.WARNING, told, self.name)
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")

    @staticmethod
    def _room() -> int:
        return int(min(MAX_TEXT, free_bytes() / 5))

    def _decompressed(self, raw: bytes) -> bytes:
        room = self._room()
        for _ in range(3):  # a download is sometimes compressed again
            module = next((name for magic, name in COMPRESSIONS.items() if raw.startswith(magic)), None)
            if module is None or len(raw) > room:
                break
            try:
                with import_module(module).open(io.BytesIO(raw)) as file:
                    raw = _read(file, room)
            except (OSError, EOFError, zlib.error, import_module("lzma").LZMAError) as error:
                raise InputError(f"its compression is damaged or cut short ({error})", file=self.name) from None
        if len(raw) > room:
            cause = f"it holds over {room / 1e6:.0f} MB, the limit here (4 GB, or a fifth of the free memory); use HDF5"
            raise InputError(cause, file=self.name)
        return raw


def checksum(path: str | Path) -> str:
    with open(path, "rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def _read(file: BinaryIO, room: int, head: bytes = b"") -> bytes:
    """All of a file, or a little more than `room` bytes of it."""
    if isinstance(file, io.BufferedReader) and file.seekable() and (size := os.fstat(file.fileno()).st_size):
        file.seek(-len(head), os.SEEK_CUR)
        return file.read(min(size, room + 1))  # in one piece, without a copy
    content = io.BytesIO()
    content.write(head)
    while content.tell() <= room and (chunk := file.read(2**22)):
        content.write(chunk)
    return content.getvalue()
