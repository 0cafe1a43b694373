"""The flags that `inspect` adds to the user's, so that the commands it prints work."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from longee.analysis.kinds import join_list
from longee.analysis.reading import arrange_file, readable_columns
from longee.cli import roles
from longee.columns import is_text
from longee.errors import InputError
from longee.io.datafile import DataFile
from longee.options import listed
from longee.panel.panel import Panel


@dataclass
class SuggestedReading:
    """A file as it is read with `flags`, and the reason for each flag that was added to the user's."""

    loaded: DataFile
    flags: dict[str, Any]
    reasons: list[str] = field(default_factory=list)
    file: DataFile = field(init=False)
    table: pd.DataFrame = field(init=False)
    problems: dict[str, str] = field(init=False)

    def __post_init__(self) -> None:
        self._read(self.flags)

    def _read(self, flags: dict[str, Any]) -> None:
        self.file = arrange_file(self.loaded, flags)
        self.flags = flags
        self.table, self.problems = readable_columns(self.file, self.file.names)

    @property
    def id(self) -> list[str]:
        return [self.file.find(name) for name in self.file.options.id]

    @property
    def time(self) -> str | None:
        return self.file.find(self.flags["time"]) if "time" in self.flags else None

    def add(self, keyword: str, values: list[str], reason: str, **further_flags: str) -> None:
        """Read the file with a further flag, unless that fails."""
        try:
            self._read(
                self.flags | further_flags | {keyword: [*self.flags.get(keyword, []), *values]}
            )
        except InputError:
            return
        self.reasons.append(f"--{keyword}: {reason}")


def completed(loaded: DataFile, flags: Mapping[str, Any]) -> SuggestedReading:
    """Read the file with the user's flags, and with a subject, a time and whatever its shape calls for."""
    flags = dict(flags)
    is_id_guessed = "id" not in flags
    if is_id_guessed and (id := roles.guess_id(loaded.source.cells)):
        flags["id"] = [id]
    reading = SuggestedReading(loaded, flags)
    if not reading.id or set(reading.id) & reading.problems.keys():
        return reading
    if sparse := [name for name in reading.id if roles.has_ids_on_first_rows(reading.table[name])]:
        reading.add("fill", sparse, "each id seems to stand in its subject's first row only")
    is_wide = not reading.table.duplicated(reading.id).any() and "wide" not in flags
    if is_wide and "time" not in flags and (prefix := roles.guess_wide(reading.file.names)):
        reading.add("wide", [prefix], "each visit seems to have its own column", time="time")
    if "time" not in reading.flags and (time := roles.guess_time(reading.table, reading.id)):
        reading = SuggestedReading(loaded, reading.flags | {"time": time}, reading.reasons)
    if "where" not in flags:
        keys = [*reading.id, *filter(reading.table.__contains__, [reading.time])]
        if choices := dict(roles.row_choices(reading.table, keys)):
            reading.add("where", [" and ".join(choices)], "; ".join(choices.values()))
    if is_id_guessed and reading.time not in reading.problems:
        centre = roles.column_that_parts_subjects(reading.table, reading.id, reading.time)
        if centre is not None:
            reading = SuggestedReading(
                loaded, reading.flags | {"id": [centre, *reading.id]}, reading.reasons
            )
            reading.reasons.append(f"--id: the ids seem to start again within each {centre}")
    if in_one_row := roles.first_row_only(reading.table, reading.id):
        reading.add(
            "fill",
            in_one_row if any("," in name for name in in_one_row) else [",".join(in_one_row)],
            f"each subject has {listed(in_one_row, 6)} in one row only",
        )
    time = reading.time
    if time in reading.table and is_text(reading.table[time]) and not _gives_times(reading):
        order = join_list(map(str, _in_order_met(reading.table, reading.id, time)))
        reading.add("levels", [f"{time}={order}"], "the visits as the file orders them: check this")
    return reading


def _gives_times(reading: SuggestedReading) -> bool:
    try:
        Panel.build(reading.table, id=reading.id[-1], time=reading.time)
    except InputError:
        return False
    return True


def _in_order_met(table: pd.DataFrame, id: list[str], time: str | None) -> list[object]:
    """The visits' labels, ordered by how far down their subjects' rows they usually stand."""
    place = table.groupby(id, observed=True).cumcount()
    furthest = place.groupby(table[time].to_numpy(), observed=True).quantile(0.75)
    return list(furthest.sort_values(kind="stable").index)
