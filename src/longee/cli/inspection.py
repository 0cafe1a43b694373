"""`longee inspect`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.definitions import READING
from longee.analysis.kinds import join_list
from longee.analysis.models import (
    COUNT_ERROR,
    GEE,
    IPW,
    MEAN_COVARIANCE,
    MISREPORT,
    MMRM,
    ModelDeclaration,
)
from longee.analysis.reading import load_file
from longee.cli import roles
from longee.cli.flags import as_flags, quoted, spelling
from longee.cli.suggestions import completed
from longee.cli.terminal import progress
from longee.columns import binary, is_text
from longee.errors import InputError
from longee.io.formats.code_pages import GUESS
from longee.limits import MAX_TABLE_CELLS
from longee.options import listed
from longee.output.screen import show
from longee.panel.panel import Panel
from longee.panel.schedule import MIN_FILLED_SHARE

_MOST_PATTERNS = 8
_MOST_VISITS_DRAWN = 40


def inspect_file(
    path: Path, response: str | None, flags: Mapping[str, Any], plan: Path | None
) -> None:
    """Print a description of the file. Columns that cannot be read end it with an error."""
    with progress("Reading"):
        reading = completed(load_file(path, flags), flags)
    file = reading.file
    table = reading.table
    id = reading.id
    time = reading.time
    show(f"{path}: {file.source.kind}; {len(table)} rows, {len(file.names)} columns")
    _section("Flags that it seems to need, and was read with", reading.reasons)
    _section("How it was read", [as_flags(note) for note in file.notes])
    width = max(map(len, file.names))
    described = {name: _describe(table[name]) for name in table}
    _section("Columns", [f"{n:{width}}  {described.get(n, 'NOT READ')}" for n in file.names])
    named = {*flags, "response"} if response else set(flags)
    response = response and file.find(response)
    if not id:
        show("\nNo column seems to identify the subject. Name it with --id.")
    elif not {*id, time, response} & reading.problems.keys():
        response = response or roles.guess_response(table, id, time)
        role_lines = []
        for role, name in (("id", join_list(id)), ("time", time), ("response", response)):
            remark = " (a guess)" if name and role not in named else ""
            role_lines.append(f"--{role:9} {name or 'none found'}{remark}")
        _section("Roles", role_lines)
        study = _Study.of(table, id, time, response)
        _section("Visits", list(study.visits()))
        _section(f"Missing values of {response}", list(study.missing()))
        _section(
            "Models that suit it", list(study.models(id, _file_arguments(path, reading.flags)))
        )
    if plan is not None:
        from longee.cli.first_plan.draft import draft_plan

        draft_plan(path, reading, response, named, plan)
    if reading.problems:
        advice = "A fit that does not use this column is not affected."
        lines = [f"{problem} {advice}" for problem in reading.problems.values()]
        raise InputError("\n".join(lines + [n for n in file.notes if n.startswith(GUESS)]))


def _section(title: str, lines: list[str]) -> None:
    if lines:
        show(f"\n{title}\n" + "\n".join(f"  {line}" for line in lines))


def _describe(column: pd.Series) -> str:
    values = column.dropna()
    if values.empty:
        return "empty"
    if is_text(column):
        levels = [str(level)[:30] for level in values.unique()]
        description = f"text     {listed(levels, 4)}"
    elif column.dtype.kind == "m":
        description = f"lengths  {values.min()} to {values.max()}"
    elif column.dtype.kind == "M":
        description = f"dates    {values.min()} to {values.max()}".replace(" 00:00:00", "")
    else:
        description = (
            f"numbers  {values.min():.10g} to {values.max():.10g}, {values.nunique()} different"
        )
    return description + (f"; {len(column) - len(values)} missing" if column.hasnans else "")


def _file_arguments(path: Path, flags: Mapping[str, Any]) -> list[str]:
    """The shell's arguments for the file: its path, and the flags that say how to read it."""
    words = [str(path)]
    for keyword, value in flags.items():
        if keyword in READING and isinstance(value, bool):
            words.append(spelling(keyword if value else f"no_{keyword}"))
        elif keyword in READING:
            for element in value if isinstance(value, list) else [value]:
                words += [spelling(keyword), str(element)]
    return words


@dataclass(frozen=True)
class _Study:
    """A file's subjects and visits, and the lines that describe them.

    `repeats` is the message about repeated times, if there are any. `seen` is subjects by visits,
    and is None unless the times form a shared schedule without repeats.
    """

    table: pd.DataFrame
    panel: Panel
    response: str | None
    repeats: str | None
    seen: np.ndarray | None

    @classmethod
    def of(
        cls, table: pd.DataFrame, id: list[str], time: str | None, response: str | None
    ) -> "_Study":
        panel = Panel.build(
            table, id=id if len(id) > 1 else id[0], time=time, columns={"response": response}
        )
        if time is None:
            return cls(table, panel, response, None, None)
        try:
            panel.require_distinct_times()
        except InputError as error:
            return cls(table, panel, response, str(error), None)
        times, visit = np.unique(panel.time, return_inverse=True)
        seen = None
        shape = (panel.layout.n_subjects, len(times))
        if response and shape[0] * shape[1] <= min(len(visit) / MIN_FILLED_SHARE, MAX_TABLE_CELLS):
            seen = np.zeros(shape, bool)
            seen[panel.layout.subject, visit] = panel.present([response])
        return cls(table, panel, response, None, seen)

    def visits(self) -> Iterator[str]:
        counts = self.panel.layout.counts
        spread = f"{counts.min()} to {counts.max()} (median {np.median(counts):g})"
        yield f"{len(counts)} subjects; rows for each: {spread if np.ptp(counts) else counts[0]}"
        if counts.max() == 1:
            yield "If each visit has its own column, give their prefix with --wide."
        if self.panel.time_name is not None:
            times = [int(t) if t.is_integer() else float(t) for t in np.unique(self.panel.time)]
            unit = " (days)" if self.panel.time_name in self.panel.origins else ""
            yield f"{len(times)} different times{unit}: {listed(times)}"
        if self.panel.dropped_rows:
            yield f"{self.panel.dropped_rows} rows have no subject or no time."
        if self.repeats:
            yield self.repeats

    def missing(self) -> Iterator[str]:
        if self.response is None:
            return
        empty = f"{self.table[self.response].isna().sum()} empty cells"
        if self.seen is None:
            obstacle = "while times repeat" if self.repeats else "without a shared schedule"
            yield f"{empty}. Absent visits cannot be counted {obstacle}."
            return
        seen = self.seen
        complete = seen.all(axis=1)
        returns = (seen[:, 1:] > seen[:, :-1]).any(axis=1)
        yield f"{empty} and {seen.size - len(self.panel.frame)} absent rows, of {seen.size} visits"
        yield (
            f"Subjects: {complete.sum()} complete, {(~complete & ~returns).sum()} who drop out for "
            f"good, {returns.sum()} who return after a gap"
        )
        if seen.shape[1] <= _MOST_VISITS_DRAWN and not seen.all():
            patterns, counts = np.unique(seen, axis=0, return_counts=True)
            yield "Commonest patterns (x seen, . missed):"
            for place in np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]:
                yield f"  {''.join(np.where(patterns[place], 'x', '.'))}  {counts[place]}"

    def models(self, id: list[str], file_arguments: list[str]) -> Iterator[str]:
        if self.response is None:
            yield "Name the column to be modelled with --response."
            return
        values = self.table[self.response].dropna()
        time = self.panel.time_name
        is_binary = roles.is_binary(values)
        if not is_binary and values.dtype.kind not in "iuf":
            yield f"None: {self.response!r} holds neither numbers nor two levels."
            return
        arm = roles.guess_arm(self.table, id)
        arm = None if arm in (self.response, time) else arm
        change = roles.change_from_baseline(self.table)
        has_codes = time is not None and bool(roles.visit_codes(self.table[time]))
        terms = [self._factor(arm)] if arm else []
        if time:
            terms.append(self._factor(time) if change or has_codes else roles.term(time))
        shared = [word for name in id for word in ("--id", name)]
        shared += [*(["--time", time] if time else []), *file_arguments[1:]]
        family = ["--family", "binomial"] if is_binary else []

        def advice(
            model: ModelDeclaration, reason: str, *flags: str, formula: str = ""
        ) -> Iterator[str]:
            formula = formula or f"{roles.term(self.response or '')} ~ {' + '.join(terms) or 1}"
            yield f"{model.name}: {reason}"
            arguments = [file_arguments[0], formula, *shared, *flags]
            yield f"  longee fit {model.name} {' '.join(map(quoted, arguments))}"

        if is_binary and is_text(values):
            yield f"{binary(values, self.response)[1]!r} counts as 1."
        is_primary = self.response.upper() in ("AVAL", "CHG") and self.seen is not None
        if change and arm and time and is_primary:
            formula = f"{change[0]} ~ {change[1]} + {self._factor(arm)} * {self._factor(time)}"
            flags = self._after_baseline(change[0], time)
            control = roles.guess_control(self.table[arm])
            if control and not any(word.startswith(f"{arm}=") for word in file_arguments):
                flags += ["--levels", f"{arm}={join_list([control])}"]
            reason = "the usual primary analysis, of the change from baseline"
            yield from advice(
                MMRM, reason, *flags, "--differences", arm, "--by", time, formula=formula
            )
        reason = "if missing a visit does not depend on the responses"
        yield from advice(GEE, reason, *family, "--corr", "exchangeable")
        if time is None or self.repeats:
            yield "The other models need a time column, and one row per subject and time."
            return
        if self.seen is not None and not self.seen.all():
            if not self.seen[:, -1].all():
                flags = ["--dropout", f"~ lag({roles.term(self.response)})"]
                yield from advice(IPW, "if dropout depends on earlier responses", *family, *flags)
            else:
                yield from advice(IPW, "if missing a visit depends on covariates", *family)
        if is_binary:
            if test := self._sparse_test():
                reason = f"if {test!r} is a test of daily self-reports; give its days as --window"
                yield from advice(MISREPORT, reason, "--test", test)
            return
        if not has_codes:
            reason = "to model the variances and correlations too"
            yield from advice(MEAN_COVARIANCE, reason, *self._lower_degrees())
        if ((values >= 0) & (values % 1 == 0)).all():
            yield f"{COUNT_ERROR.name}: if these are counts, and a covariate has a known --error-variance"

    def _factor(self, name: str) -> str:
        return roles.term(name) if is_text(self.table[name]) else f"C({roles.term(name)})"

    def _after_baseline(self, change: str, time: str) -> list[str]:
        """Flags that leave out the visits at which nobody has changed, and any earlier visits."""
        has_changed = (
            (self.table[change].fillna(0) != 0).groupby(self.table[time], observed=True).any()
        )
        unchanged = has_changed.index[~has_changed].tolist()
        if not unchanged:
            return []
        if is_text(self.table[time]) or has_changed.index.dtype.kind not in "iuf":
            return ["--where", f"{roles.term(time)} not in {list(map(str, unchanged))!r}"]
        baseline = max([visit for visit in unchanged if visit <= 0] or unchanged[:1])
        is_early = 2 * (has_changed.index <= baseline).sum() <= len(has_changed)
        return ["--where", f"{roles.term(time)} {'>' if is_early else '!='} {baseline:g}"]

    def _lower_degrees(self) -> list[str]:
        """Flags for visits that are too few for the default cubics."""
        times = np.unique(self.panel.time)[:5]
        lags = np.unique(np.abs(np.subtract.outer(times, times)))[1:]
        counts = {"--lag-degree": len(lags), "--variance-degree": len(times)}
        return [word for flag, n in counts.items() if 0 < n < 4 for word in (flag, str(n - 1))]

    def _sparse_test(self) -> str | None:
        """The first binary column that is mostly empty, as an occasional test is."""
        for name, column in self.table.items():
            if (
                name != self.response
                and column.isna().mean() > 0.5
                and roles.is_binary(column.dropna())
            ):
                return str(name)
        return None
