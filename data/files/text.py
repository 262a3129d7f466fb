"""The one place where files are opened and text is decoded."""

import codecs
import gzip
import hashlib
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import DataError

MAX_LINE_BYTES = 100_000
BLOCK_BYTES = 1 << 21

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_TEXT_BYTES = 1 << 24
_COLOUR = re.compile(rb"\x1b\[[\d;]*m")
"""What a terminal leaves in text that is copied from it."""
_UNPACK = "Unpack it, or save it as plain text."
_EXPORT = "Load it with {}, and save its masses, concentrations and parent IDs as CSV or HDF5 columns."
_OTHER_FORMATS = {
    b"PK\x03\x04": ("a zip archive or spreadsheet", _UNPACK),
    b"\xd0\xcf\x11\xe0": ("a spreadsheet", "Save it as CSV."),
    b"\xfd7zXZ": ("compressed with xz", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    b"BZh": ("compressed with bzip2", _UNPACK),
    b"#ASDF": ("an ASDF file", _EXPORT.format("asdf or abacusutils")),
    b"PAR1": ("a Parquet file", _EXPORT.format("pandas")),
    b"HACC01": ("a GenericIO file", _EXPORT.format("pygio")),
    bytes.fromhex("d0d0c0c0dadadefa"): ("Rockstar's binary output", "Name its out_*.list or halos_*.ascii."),
    b"SIMPLE  =": ("a FITS file", _EXPORT.format("astropy")),
    b"\x93NUMPY": ("a NumPy array", _EXPORT.format("numpy")),
    b"\x89HDF": ("packed HDF5", "Unpack it."),
    b"version https://git-lfs": ("a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
}


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    """The file's bytes. Any failure to read or unpack them becomes a DataError."""
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is a folder, pipe or device. Name an ordinary file.")
        with path.open("rb") as file:
            yield file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(f"{path}: the gzip file is cut off or damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None


def checksum(path: Path) -> str:
    with opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def joint_checksum(digests: list[str]) -> str:
    """One checksum for several files, whatever their order. That of one file is its own."""
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(path: Path) -> Iterator[bytes]:
    """Unpacked pieces of the file, in UTF-8 unless it is in some other superset of ASCII."""
    with opened(path) as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        block = file.read(BLOCK_BYTES)
        for mark, (kind, mend) in _OTHER_FORMATS.items():
            if block.startswith(mark):
                raise DataError(f"{path} is {kind}, which is not read. {mend}")
        encoding = _wide_encoding(block)
        if encoding is None and b"\0" in block[:1000]:
            raise DataError(f"{path} is binary, and neither text nor HDF5. Export it to one of those.")
        if encoding is None:
            block = block.removeprefix(codecs.BOM_UTF8)
            while block:
                yield block
                block = file.read(BLOCK_BYTES)
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            while block:
                yield decoder.decode(block).encode()
                block = file.read(BLOCK_BYTES)
            decoder.decode(b"", final=True)
        except UnicodeError:
            raise DataError(
                f"{path} starts as {encoding.upper()} but is cut off or damaged. Save it again as UTF-8."
            ) from None


def blocks(path: Path) -> Iterator[bytes]:
    """Whole lines ending in LF, a few megabytes at a time.

    The last block may lack its line end. So does one that holds the start of an overlong line, which the
    caller, who counts lines, is left to refuse.
    """
    rest = b""
    for piece in _decoded(path):
        block = rest + piece
        held = b"\r" if block.endswith(b"\r") else b""
        if b"\r" in block:
            block = block.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if len(block) - end > MAX_LINE_BYTES:
            end = len(block)
        rest = block[end:] + held
        if end:
            yield _COLOUR.sub(b"", block[:end]) if b"\x1b" in block else block[:end]
    if rest:
        yield rest.replace(b"\r", b"\n")


def read_text(path: str | Path) -> str:
    """A whole file in UTF-8, UTF-16 or UTF-32, without its byte-order mark and with LF line ends."""
    content = b""
    for block in blocks(Path(path)):
        if len(content := content + block) > _MAX_TEXT_BYTES:
            raise DataError(f"{path} is over {_MAX_TEXT_BYTES >> 20} MB, too long for a file of settings.")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{path}, line {line}: byte 0x{content[error.start]:02x} is not UTF-8, and the file does not say "
            "which encoding it is in. Save it as UTF-8."
        ) from None
