"""Telling the kind of a file from its content, and handing it to that kind's reader."""

import re
from pathlib import Path

from longee.errors import InputError
from longee.io.formats.dataset_json import read_dataset_json
from longee.io.formats.delimited import read_delimited
from longee.io.formats.packing import unpacked
from longee.io.formats.typed_files import read_parquet, read_statistical
from longee.io.formats.workbook import read_workbook
from longee.io.source import RawTable, ReadOptions

_SIGNATURES = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "Excel",
    rb"PAR1\x15": "Parquet",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0": "Stata",
    rb"\$FL[23]": "SPSS",
    rb".{40}ASCII SPSS PORT FILE|.{400,500}SPSSPORT": "SPSS portable",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb"\0{12}\xc2\xea\x81\x60": "SAS",
    rb"RD[ABX][23]\r?\n|B\n[\x02\x03]\0\0\0|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": "R",
    rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*(\[[\s\0]*)?\{[\s\0]*"': "JSON",
}
_SUFFIXES = {".dta": "Stata", ".parquet": "Parquet"}


def load(path: Path, options: ReadOptions, notes: list[str]) -> RawTable:
    with unpacked(path, notes) as plain:
        with plain.open("rb") as file:
            head = file.read(512)
        kinds = (kind for mark, kind in _SIGNATURES.items() if re.match(mark, head, re.DOTALL))
        kind = next(kinds, _SUFFIXES.get(plain.suffix.lower(), "text"))
        for option, applies in (
            ("sheet", kind in ("Excel", "R")),
            ("delimiter", kind == "text"),
            ("header_row", kind in ("text", "Excel")),
            ("encoding", kind != "SPSS portable"),
        ):
            if getattr(options, option) is not None and not applies:
                raise InputError(f"{option}= does not apply to {kind} files.")
        if options.encoding is not None and kind in ("Excel", "Parquet"):
            notes.append(f"encoding= was not needed: {kind} files record their own.")
        if kind == "Parquet":
            return read_parquet(plain, notes)
        if kind == "R":
            from longee.io.formats.r_files import read_r  # Its parser is slow to import.

            return read_r(plain, options, notes)
        readers = {"text": read_delimited, "Excel": read_workbook, "JSON": read_dataset_json}
        reader = readers.get(kind)
        if reader is None:
            return read_statistical(plain, kind, options, notes)
        return reader(plain, options, notes)
