"""Finding the encoding of a text file."""

import codecs
import io
from pathlib import Path

from longee.errors import InputError
from longee.io.formats.code_pages import guess_code_page

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_MIXED = "It mixes UTF-8 with another encoding. Save it as UTF-8, or give encoding=."
_BLOCK_BYTES = 1 << 20


def find_encoding(path: Path, encoding: str | None, notes: list[str]) -> str:
    """The file's encoding: the `encoding` that the user stated, or else the one that its bytes suggest."""
    if encoding is not None:
        return "utf-8-sig" if check_encoding(encoding) == "utf-8" else encoding
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if b"\0" in head:
        return _unmarked_utf16(head)
    foreign = _first_block_outside_utf8(path)
    if foreign is None:
        return "utf-8"
    lines = [line for line in foreign.splitlines() if not line.isascii()]
    if _is_partly_utf8(lines):
        raise InputError(_MIXED)
    return guess_code_page(lines, notes)


def check_encoding(encoding: str) -> str:
    """Python's own name for an encoding."""
    try:
        io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    return codecs.lookup(encoding).name


def _is_partly_utf8(lines: list[bytes]) -> bool:
    """Whether some of the lines are UTF-8.

    A few bytes of a code page can be valid UTF-8 by chance, but not most, nor a common accent.
    """
    texts = [line.decode("utf-8", "replace") for line in lines]
    if any("\ufffd" not in text and set(text) & set("éüä") for text in texts):
        return True
    whole = "".join(texts)
    beyond_ascii = len(whole) - len(whole.encode("ascii", "ignore"))
    return beyond_ascii > 4 * whole.count("\ufffd")


def _unmarked_utf16(head: bytes) -> str:
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
        raise InputError(
            "It has NUL bytes, so it is not text, and it is no Excel, Parquet, Stata, SPSS, SAS "
            "or R file either."
        )
    return "utf-16-be" if even > odd else "utf-16-le"


def _first_block_outside_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    has_utf8 = False
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            if block.isascii() and not decoder.getstate()[0]:
                continue
            try:
                has_utf8 |= not decoder.decode(block, final=len(block) < _BLOCK_BYTES).isascii()
            except UnicodeDecodeError:
                if has_utf8:
                    raise InputError(_MIXED) from None
                # Whole lines, so that no character of two bytes is cut in half.
                start = block.find(b"\n") + 1 if file.tell() > _BLOCK_BYTES else 0
                return (block if block[start:].isascii() else block[start:]) + file.readline(4096)
    return None
