"""From standard input, a pipe or a compressed file to a plain file, within the size limits."""

import bz2
import gzip
import lzma
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Protocol

from longee import limits
from longee.errors import InputError
from longee.io.source import refuse_beyond
from longee.options import listed

STANDARD_INPUT = Path("-")


class _ByteStream(Protocol):
    def read(self, size: int, /) -> bytes: ...


_OPENERS: dict[bytes, Callable[[Path], AbstractContextManager[_ByteStream]]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_OTHER_ARCHIVES = (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_LAYERS = 3


def file_name(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else path.name or str(path)


@contextmanager
def unpacked(path: Path, notes: list[str]) -> Iterator[Path]:
    """The file itself, or a temporary copy of its content that has the content's extension."""
    with ExitStack() as stack:

        def copy(stream: _ByteStream, name: str) -> Path:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="longee-"))
            suffixes = (
                suffix for suffix in PurePosixPath(name).suffixes[-2:] if suffix[1:].isalnum()
            )
            return _write(stream, Path(folder, "content" + "".join(suffixes)))

        if path == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped in. Give the name of a file.")
            path = copy(sys.stdin.buffer, "")
        elif path.is_fifo():
            path = copy(stack.enter_context(path.open("rb")), path.name)
        refuse_beyond(limits.MAX_FILE_BYTES, path.stat().st_size, "bytes")
        if not path.is_file():
            raise InputError("It is a folder or a device. Give the name of a saved file.")
        for _ in range(_MOST_LAYERS):
            try:
                inner = _open_inner(path, stack, notes)
                if inner is None:
                    break
                path = copy(*inner)
            except _DAMAGE as error:
                raise InputError(f"It is compressed, and cannot be unpacked: {error}") from error
        else:
            raise InputError("It is compressed several times over. Unpack it first.")
        yield path


def _write(stream: _ByteStream, path: Path) -> Path:
    with path.open("wb") as file:
        while block := stream.read(1 << 20):
            refuse_beyond(limits.MAX_FILE_BYTES, file.tell() + len(block), "bytes once unpacked")
            file.write(block)
    return path


def _open_inner(path: Path, stack: ExitStack, notes: list[str]) -> tuple[_ByteStream, str] | None:
    """A stream of what is packed in the file, and its name. None if the file is not packed."""
    with path.open("rb") as file:
        head = file.read(512)
    if head.startswith(_OTHER_ARCHIVES) or head[257:263] in (b"ustar\0", b"ustar "):
        raise InputError("It is compressed, but not by gzip, zip, bzip2 or xz. Unpack it first.")
    for signature, opener in _OPENERS.items():
        if head.startswith(signature):
            return stack.enter_context(opener(path)), path.stem
    if _is_deflated_json(head):
        return _Inflated(stack.enter_context(path.open("rb"))), path.stem
    if not head.startswith(b"PK\x03\x04"):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    if {"xl/workbook.xml", "[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return None
    member = _only_member(archive)
    refuse_beyond(limits.MAX_FILE_BYTES, member.file_size, "bytes once unpacked")
    notes.append(f"{member.filename!r} was read from the zip archive.")
    return stack.enter_context(archive.open(member)), member.filename


def _is_deflated_json(head: bytes) -> bool:
    """Whether the bytes start a bare zlib stream of JSON, as a .dsjc file may.

    zlib's two-byte signature is not enough, since text can start with it too.
    """
    try:
        return zlib.decompressobj().decompress(head).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{")
    except zlib.error:
        return False


class _Inflated:
    """The unpacked content of a bare zlib stream."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.stream = zlib.decompressobj()

    def read(self, size: int) -> bytes:
        while not self.stream.eof:
            packed = self.stream.unconsumed_tail or self.file.read(size)
            if block := self.stream.decompress(packed, size):
                return block
            if not packed:
                raise EOFError("It ends too soon.")
        return b""


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    def may_be_data(member: zipfile.ZipInfo) -> bool:
        path = PurePosixPath(member.filename.casefold())
        is_incidental = path.name.startswith((".", "readme", "license")) or "__macosx" in path.parts
        return not (
            member.is_dir() or is_incidental or path.suffix in (".pdf", ".docx", ".md", ".html")
        )

    members = list(filter(may_be_data, archive.infolist()))
    if len(members) != 1:
        names = listed(member.filename for member in members) or "no data file"
        raise InputError(f"It is a zip archive that holds {names}. Unpack it, and name one file.")
    return members[0]
