"""Which columns of a sheet are EMG, time and targets: as the user says, or else as inferred."""

import re
from collections import defaultdict

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import warn
from emgzoo.readers.columns import roles
from emgzoo.readers.columns.picking import listing, select
from emgzoo.readers.columns.sheet import Column, Sheet
from emgzoo.readers.columns.stamps import CLOCK
from emgzoo.readers.options import Selection, flag
from emgzoo.recording.naming import VOLTS_PER

SINGLE_COLUMN = ("gesture", "force_level", "repetition", "time", "targets_time")
_CHANNEL = re.compile(r"(ch|chan|channel|c|e|el|electrode|sensor|kanal|canal)[ _.-]?\d+", re.I)
_DERIVED = "rms|env|envelope|rect|rectified|filt|filtered|mav|smoothed"
_ROWS_COMPARED = 20_000


def names_of(columns: list[Column]) -> str:
    """For messages, with the columns of one matrix named once."""
    return listing(list(dict.fromkeys(column.variable or column.name for column in columns)))


def pick(sheet: Sheet, wanted: Selection, option: str) -> list[Column]:
    aliases = [column.aliases for column in sheet.columns]
    if [item.casefold() for item in wanted] == ["none"] and option != "emg":
        return []
    chosen = [sheet.columns[i] for i in select(wanted, aliases, option, sheet.source)]
    if option == "emg" and any("*" in item or "?" in item for item in wanted):
        # `EMG*` should not bring in the accelerometer of a sensor called EMG 1.
        chosen = [column for column in chosen if column.role in (None, "emg")] or chosen
    if option in SINGLE_COLUMN and len(chosen) > 1:
        raise EmgzooError(
            f"{sheet.source}: {flag(option)} matches {len(chosen)} columns; give one position"
        )
    return chosen


def _role(column: Column, fingers: int) -> str | None:
    if not column.filled.any():
        return "other"
    if column.words is not None and not column.is_numeric:
        if CLOCK.fullmatch(column.words[column.filled.argmax()]):
            is_end = column.named and roles.role_by_name(column.name, None) == "end"
            return "end" if is_end else "time"
    elif fingers > 1 and roles.is_finger(column.name) and column.unit is None:
        # "index" is a finger among fingers, unless it counts the rows.
        return "other" if roles.is_counter(column.values) else "angles"
    role = roles.role_by_name(column.name, column.unit) if column.named else None
    if role is None and column.variable:
        role = roles.role_by_name(column.variable.rpartition(".")[2], None)
        role = role or roles.role_by_name(column.variable, None)
    # Words in a signal's column are a fault to report, not a reason to drop the channel.
    is_signal = role == "emg" or column.unit in VOLTS_PER or _CHANNEL.fullmatch(column.name)
    some_numbers = 10 * np.count_nonzero(~np.isnan(column.values)) > column.filled.sum()
    is_kept = is_signal or some_numbers or role in ("gesture", "force_level", "time")
    return role if is_kept else "other"


def assign_roles(sheet: Sheet) -> None:
    fingers = sum(column.named and roles.is_finger(column.name) for column in sheet.columns)
    for column in sheet.columns:
        column.role = column.role or _role(column, fingers)
    axes = [column for column in sheet.columns if column.name.casefold() in ("x", "y", "z")]
    if len(axes) == 3:
        for column in axes:
            column.role = column.role or "other"
    unknown = [c for c in sheet.columns if c.role is None and not _CHANNEL.fullmatch(c.name)]
    rising = [c for c in unknown if roles.is_counter(c.values) or roles.is_clock(c.values)]
    if len(rising) < len(
        [c for c in sheet.columns if c.role in (None, "emg", "angles", "force", "gesture")]
    ):
        for column in rising:
            column.role = (
                "other" if sheet.evenly_sampled or roles.is_counter(column.values) else "time"
            )


def _merit(time: Column) -> tuple[bool, bool]:
    """Of several time columns, the first that has a name and tells a time that moves on."""
    if time.is_numeric or time.words is None:
        steps = np.diff(time.values[np.isfinite(time.values)])
        return bool(np.count_nonzero(steps > 0) > 2 * np.count_nonzero(steps < 0)), time.named
    return bool(CLOCK.fullmatch(time.words[time.filled.argmax()])), time.named


def assign_clocks(sheet: Sheet, wanted: Selection | None, option: str) -> None:
    """Give each column the time column that it follows, if it has none yet."""
    if wanted is not None:
        chosen = pick(sheet, wanted, option)
        for column in sheet.columns:
            if column.time is None or column.time.role != "onset" or column.rate:
                column.time = next((time for time in chosen if len(time) == len(column)), None)
        for time in chosen:
            time.role = "time"
        return
    times: dict[int, list[Column]] = defaultdict(list)
    for column in sheet.columns:
        if column.role == "time" and not sheet.evenly_sampled:
            times[len(column)].append(column)
    current = {rows: max(group, key=_merit) for rows, group in times.items()}
    for column in sheet.columns:
        main = current.get(len(column))
        if column.role != "time":
            column.time = column.time or main
        elif main and sheet.lines is not None and _starts_new_table(column, main):
            current[len(column)] = column
            sheet.ragged = True


def _starts_new_table(time: Column, earlier: Column) -> bool:
    """Tables set side by side repeat their time heading, or end on different rows."""
    shorter = np.count_nonzero(time.filled) != np.count_nonzero(earlier.filled)
    return time is not earlier and time.named and (time.name == earlier.name or shorter)


def _ask(sheet: Sheet, cause: str) -> EmgzooError:
    return EmgzooError(f"{sheet.source}: {cause}; choose the EMG with {flag('emg')}")


def _without_labels(sheet: Sheet, columns: list[Column], samples_per_row: int) -> list[Column]:
    """Drop columns of labels that no name gives away. Unnamed ones stand at either edge."""
    if max(roles.change_share(column.values) for column in columns) < 0.3:
        return columns
    kept = list(columns)
    doubtful = [column for column in columns if column.named and roles.is_label_like(column)]
    for edge in (columns, columns[::-1]):
        for column in edge:
            if not roles.is_label_like(column):
                break
            doubtful.append(column)
    for column in dict.fromkeys(doubtful):
        if roles.change_share(column.values) > 0 or len(kept) % samples_per_row:
            kept.remove(column)
            sheet.notes.append(f"'{column.name}' looks like labels; to use it, give --gesture")
        elif column.values[0] != 0 or (sheet.lines is not None and not column.named):
            cause = f"'{column.name}' is always {column.values[0]:g}: a label or a dead channel"
            raise EmgzooError(
                f"{_ask(sheet, cause)}. If each row holds several samples, give "
                f"{flag('samples_per_row')}"
            )
    return kept


def _one_matrix(sheet: Sheet, columns: list[Column]) -> list[Column]:
    """Vectors can be channels side by side, but of several matrices only one is the EMG."""
    variables = {column.variable for column in columns}
    if len(variables) in (1, len(columns)):
        return columns
    plain = [c for c in columns if (c.variable or "").casefold().rpartition(".")[2] == "emg"]
    if len({column.variable for column in plain}) != 1:
        raise _ask(sheet, f"the EMG could be any of {names_of(columns)}")
    return plain


def _size_and_roughness(column: Column) -> tuple[float, float]:
    values = column.values[:_ROWS_COMPARED]
    values = values[np.isfinite(values)]
    size = float(values.std()) if len(values) > 2 else 0.0
    return size, float(np.diff(values).std() / size) if size else 0.0


def _look_alikes(sheet: Sheet, named: list[Column], others: list[Column]) -> list[Column]:
    """Columns named after muscles alone, where only one or a few of their kind say EMG."""
    size, roughness = np.median([_size_and_roughness(column) for column in named], axis=0)
    alike = []
    for column in others:
        comparable = (len(column), column.unit) == (len(named[0]), named[0].unit)
        if comparable and column.named and not roles.has_word(column.name, _DERIVED):
            own_size, own_roughness = _size_and_roughness(column)
            if size / 8 < own_size < 8 * size and roughness / 2 < own_roughness < 2 * roughness:
                alike.append(column)
    if not alike:
        return []
    taken = len(alike) > len(named)
    warn(
        sheet.source,
        f"{names_of(alike)}: not named EMG but like it, and {'taken too' if taken else 'left out'}"
        f"; choose with {flag('emg')}",
        sheet.notes,
    )
    return alike if taken else []


def infer_emg(sheet: Sheet, taken: list[Column], samples_per_row: int = 1) -> list[Column]:
    free = [column for column in sheet.columns if column not in taken]
    unknown = [column for column in free if column.role is None]
    named = [column for column in free if column.role == "emg"]
    units = {column.unit for column in named} & set(VOLTS_PER)
    if not named:
        units = {column.unit for column in unknown} & {"uV", "mV"} or {"V"}
    chosen = [c for c in free if c in named or (c.role is None and c.unit in units)]
    if named:
        others = _look_alikes(sheet, named, [c for c in unknown if c not in chosen])
        chosen = [column for column in free if column in chosen or column in others]
    chosen = chosen or [column for column in unknown if _CHANNEL.fullmatch(column.name)]
    if not chosen and unknown:
        chosen = _without_labels(sheet, unknown, samples_per_row)
    if not chosen:
        raise _ask(sheet, f"no column looks like EMG (it has {names_of(sheet.columns)})")
    chosen = [c for c in chosen if not roles.has_word(c.name, _DERIVED)] or chosen
    return _one_matrix(sheet, chosen)


def _same_classes(one: Column, other: Column) -> bool:
    """Whether two columns, such as ids and their names, change on the same rows."""

    def changes(column: Column) -> np.ndarray:
        cells = column.values if column.is_numeric or column.words is None else column.words
        return cells[1:] != cells[:-1]

    return len(one) == len(other) and np.array_equal(changes(one), changes(other))


def infer_target(sheet: Sheet, target: str, taken: list[Column]) -> list[Column]:
    found = [column for column in sheet.columns if column.role == target and column not in taken]
    if target not in SINGLE_COLUMN or len(found) < 2:
        return found
    relabelled = [column for column in found if re.match("re(stim|rep)", column.name, re.I)]
    if relabelled or all(_same_classes(found[0], other) for other in found[1:]):
        return (relabelled or found)[:1]
    raise EmgzooError(
        f"{sheet.source}: {target} could be any of {listing([column.name for column in found])}; "
        f"set {flag(target)} to one of them or 'none'"
    )
