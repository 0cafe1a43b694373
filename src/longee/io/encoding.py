"""Finding the encoding of a text file."""

import codecs
import io
from pathlib import Path

from longee.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# A few labels in one of these are also valid text in the others.
_LOOKALIKES = {"gbk": "simplified Chinese", "cp950": "traditional Chinese", "cp949": "Korean"}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", *_LOOKALIKES]
_BLOCK_BYTES = 1 << 20


def find_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    if given is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=given)
        except LookupError:
            raise InputError(f"encoding={given!r} is not known. Try 'utf-8' or 'cp1252'.") from None
        return "utf-8-sig" if codecs.lookup(given).name == "utf-8" else given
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
    name = _code_page(foreign)
    notes.append(
        f"The file is not UTF-8, and was read as {name}. If its labels look wrong, give encoding=."
    )
    return name


def _unmarked_utf16(head: bytes) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
        raise InputError(
            "It has NUL bytes, so it is not text, and it is no Excel, Parquet, Stata, SPSS or SAS "
            "file either."
        )
    return "utf-16-be" if even > odd else "utf-16-le"


def _first_block_outside_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            try:
                decoder.decode(block, final=len(block) < _BLOCK_BYTES)
            except UnicodeDecodeError:
                return block
    return None


def _code_page(block: bytes) -> str:
    lines = dict.fromkeys(line for line in block.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:200])
    if b"\xc3\xa9" in sample or b"\xc3\xbc" in sample or b"\xc3\xa4" in sample:
        raise InputError(
            "It mixes UTF-8 with another encoding. Save it as UTF-8, or give encoding=."
        )
    # Accents come singly among plain letters. Detectors cannot tell Latin code pages apart on so
    # little text, so they are asked only about runs of such bytes, which mark another script.
    high = bytes(byte > 127 for byte in sample)
    if b"\1\1\1" not in high:
        return "cp1252" if "\ufffd" not in sample.decode("cp1252", "replace") else "latin-1"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise InputError("It is not UTF-8. Name its code page, as in encoding='cp1252'.")
    if best.encoding in _LOOKALIKES:
        choices = [f"encoding={name!r} for {script}" for name, script in _LOOKALIKES.items()]
        raise InputError(
            f"It is not UTF-8, and its code page is in doubt. Give {', '.join(choices)}."
        )
    return best.encoding
