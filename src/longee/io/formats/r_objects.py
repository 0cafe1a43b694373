"""The objects in a file that R saved, as rdata parses them. Nothing in them is run."""

import struct
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from rdata import parser
from rdata.parser import CharFlags, RObject, RObjectInfo, RObjectType
from rdata.parser._xdr import ParserXDR

from longee import limits
from longee.errors import InputError
from longee.io.source import refuse_beyond
from longee.privacy import private

_INTEGER = struct.Struct(">i")
# Bits of the integer that starts each object.
_IS_OBJECT = 1 << 8
_HAS_ATTRIBUTES = 1 << 9
_FLAGS_SHIFT = 12

# Turns the state of one of R's compact vectors, such as 1:n, into its values.
_Expander = Callable[[RObject], Any]


class Strings(NamedTuple):
    """A character vector's bytes, and which of its elements R marked as Latin-1."""

    raw: pa.Array
    is_latin: np.ndarray


class _Parser(ParserXDR):
    """rdata's parser, but keeping a vector's bytes together and not as several objects a string."""

    def __init__(self, content: bytes, start: int, compact: Mapping[bytes, _Expander]) -> None:
        super().__init__(content, expand_altrep=True, altrep_constructor_dict=compact)  # type: ignore[arg-type]
        self.content = content
        self.file.seek(start)

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        kind = self.content[self.file.tell() + 3]
        if info_int is not None or kind != RObjectType.STR.value:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        bits = self.parse_int()
        info = RObjectInfo(
            RObjectType.STR, bool(bits & _IS_OBJECT), bool(bits & _HAS_ATTRIBUTES), False, 0, 0
        )
        value = self._strings(self.parse_int())
        r_attributes = (
            self.parse_R_object(reference_list, bytecode_rep_list) if info.attributes else None
        )
        return RObject(info, value, r_attributes)

    def _strings(self, count: int) -> Strings:
        """Parse `count` strings. Each has four bytes of flags, four of length (-1 for NA), and its text."""
        content = self.content
        unpack = _INTEGER.unpack_from
        first = self.file.tell()
        places = []
        place = first
        for _ in range(count):
            places.append(place)
            (length,) = unpack(content, place + 4)
            place += 8 + length if length > 0 else 8
        self.file.seek(place)
        stretch = np.frombuffer(content, np.uint8, place - first, first)
        starts = np.array([*places, place]) - first
        heads = starts[:-1, None] + np.arange(8)
        bits, lengths = stretch[heads].view(">i4").T
        ends = starts - 8 * np.arange(count + 1)
        present = np.packbits(lengths >= 0, bitorder="little")
        buffers = [
            pa.py_buffer(array) for array in (present, ends, np.delete(stretch, heads.ravel()))
        ]
        raw = pa.Array.from_buffers(pa.large_binary(), count, buffers)
        return Strings(raw, (bits >> _FLAGS_SHIFT) & int(CharFlags.LATIN1) > 0)


def parse(path: Path) -> tuple[RObject, str | None]:
    """What was saved, and the encoding of the R that saved it, if the file tells."""

    def within_limits(expand: _Expander) -> _Expander:
        # R stores 1:n as three numbers, so a tiny file can stand for a huge one.
        def checked(state: RObject) -> Any:
            refuse_beyond(limits.MAX_TABLE_CELLS, int(state.value[0]), "cells")
            return expand(state)

        return checked

    compact = {
        name: within_limits(expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    content = path.read_bytes()
    start = len(b"RDX3\n") if content.startswith(b"RDX") else 0
    try:
        with warnings.catch_warnings(action="ignore"):
            if content.startswith(b"X\n", start):
                parsed = _Parser(content, start + 2, compact).parse_all()
            else:
                parsed = parser.parse_data(content, altrep_constructor_dict=compact)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The parser has no error class of its own.
        raise InputError(
            f"It cannot be read as an R file ({private(format(repr(error), '.100'))}). Save just the "
            "data frame, with saveRDS."
        ) from error
    return parsed.object, parsed.extra.encoding


def tagged(pairs: RObject | None) -> Iterator[tuple[Strings, RObject]]:
    """The names and values of a pairlist: an object's attributes, or the objects of a workspace."""
    while pairs is not None and pairs.info.type is RObjectType.LIST and pairs.tag is not None:
        symbol = pairs.tag.referenced_object or pairs.tag
        yield _from_elements([symbol.value]), pairs.value[0]
        pairs = pairs.value[1]


def attributes(r_object: RObject) -> dict[str, RObject]:
    return {
        name.raw[0].as_py().decode("latin-1"): value for name, value in tagged(r_object.attributes)
    }


def strings(vector: RObject) -> Strings:
    return vector.value if isinstance(vector.value, Strings) else _from_elements(vector.value)


def _from_elements(elements: list[RObject]) -> Strings:
    raw = pa.array([element.value for element in elements], pa.large_binary())
    return Strings(
        raw, np.array([element.info.gp & CharFlags.LATIN1 for element in elements], bool)
    )
