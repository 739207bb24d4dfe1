"""The role of each column or live channel: the strongest evidence that says anything decides."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emgzoo.readers.columns import roles
from emgzoo.readers.columns.sheet import Column, Evidence, Sheet, matrix_columns, unit_in
from emgzoo.readers.columns.stamps import CLOCK
from emgzoo.recording.arrays import CONTINUOUS_TARGETS
from emgzoo.recording.naming import VOLTS_PER

SIGNALS = ("emg", *CONTINUOUS_TARGETS)


def _by_type(column: Column, any_is_typed_emg: bool) -> str | None:
    if not column.stated_type:
        return None
    role = roles.role_by_name(column.stated_type, None)
    if role in SIGNALS:
        return role
    for target in (roles.role_by_name(column.name, column.unit), _by_group(column)):
        if target in (*CONTINUOUS_TARGETS, "gesture"):
            return target  # the lists of types have none for these, so they are called MISC
    # Many amplifiers call every electrode EEG, and a type such as "raw" tells nothing apart.
    is_telling = role is not None and not roles.has_word(column.stated_type, "eeg")
    is_telling = is_telling or roles.has_word(column.stated_type, "misc|stim|trg")
    return "other" if is_telling or any_is_typed_emg else None


def _by_name(column: Column, fingers: int) -> str | None:
    if not column.named:
        return None
    if fingers > 1 and roles.is_finger(column.name) and column.unit is None:
        # "index" is a finger among fingers, unless it counts the rows.
        return "other" if roles.is_counter(column.values) else "angles"
    return roles.role_by_name(column.name, column.unit)


def _by_group(column: Column) -> str | None:
    variable = (column.variable.rpartition(".")[2], column.variable) if column.variable else ()
    found = (roles.role_by_name(text, None) for text in (*column.group, *variable))
    role = next(filter(None, found), None)
    return (roles.role_by_unit(column.unit) or role) if role == "emg" else role


def _testimony(
    column: Column, fingers: int, any_is_typed_emg: bool
) -> Iterator[tuple[str | None, Evidence]]:
    yield _by_type(column, any_is_typed_emg), Evidence.TYPE
    named = _by_name(column, fingers)
    is_by_unit = named == roles.role_by_unit(column.unit) != roles.role_by_name(column.name, None)
    yield named, Evidence.UNIT if is_by_unit else Evidence.NAME
    yield _by_group(column), Evidence.GROUP


def judge_by_description(columns: Sequence[Column]) -> None:
    """Give a role to those that have none, by all but their values. Live sources have no more."""
    fingers = sum(column.named and roles.is_finger(column.name) for column in columns)
    any_is_typed_emg = any(roles.role_by_name(c.stated_type or "", None) == "emg" for c in columns)
    for column in columns:
        if column.role is None:
            verdicts = (v for v in _testimony(column, fingers, any_is_typed_emg) if v[0])
            column.role, column.evidence = next(verdicts, (None, Evidence.VALUES))
    axes = [column for column in columns if column.name.casefold() in ("x", "y", "z")]
    for column in axes if len(axes) == 3 else ():
        column.role = column.role or "other"


def judge_motion_capture(columns: Sequence[Column]) -> None:
    """Beside the EMG, such systems' other voltages and newtons are force plates and triggers."""
    judge_by_description(columns)
    voltages = [column for column in columns if column.unit in (None, *VOLTS_PER)]
    # Their devices each hold one kind of signal, so a muscle's name may be anything.
    emg = [c for c in voltages if "emg" in (c.role, _by_group(c)) and not roles.is_motion(c.name)]
    for column in columns:
        if column in emg:
            column.role = "emg"
        elif emg or column not in voltages:
            column.role = "angles" if roles.role_by_unit(column.unit) == "angles" else "other"
        elif column.evidence == Evidence.GROUP:  # an "analog device" may hold anything
            column.role, column.group = None, ()


def _correct_by_content(column: Column) -> None:
    """Whatever it is called, an empty column is nothing, and one of words is no signal."""
    filled = column.filled
    if not filled.any():
        column.role = "other"
    elif column.words is not None and not column.is_numeric:
        if CLOCK.fullmatch(column.words[filled.argmax()]):
            column.role = "end" if column.role == "end" else "time"
            column.evidence = Evidence.NAME
            return
        # Words in a signal's column are a fault to report, not a reason to drop the channel.
        is_signal = column.unit in VOLTS_PER or roles.is_numbered_channel(column.name)
        has_numbers = 10 * np.count_nonzero(~np.isnan(column.values)) > filled.sum()
        if not (
            is_signal or has_numbers or column.role in ("emg", "gesture", "force_level", "time")
        ):
            column.role = "other"


def assign_roles(sheet: Sheet) -> None:
    judge_by_description(sheet.columns)
    for column in sheet.columns:
        if column.evidence < Evidence.TYPE:
            _correct_by_content(column)
    unknown = [c for c in sheet.columns if c.role is None and not roles.is_numbered_channel(c.name)]
    unknown = [column for column in unknown if column.filled.mean() > 0.5]
    rising = [c for c in unknown if roles.is_counter(c.values) or roles.is_clock(c.values)]
    if len(rising) < sum(column.role in (None, *SIGNALS, "gesture") for column in sheet.columns):
        for column in rising:
            is_clock = not sheet.evenly_sampled and not roles.is_counter(column.values)
            column.role = "time" if is_clock else "other"


def stream_columns(
    name: str, stream_type: str, described: Sequence[Mapping[str, str]], series: np.ndarray
) -> list[Column]:
    """Of an LSL stream, live or in XDF. `described` has the fields of each channel."""
    columns = matrix_columns(name, series, group=(stream_type,))
    for column, fields in zip(columns, described, strict=False):
        column.unit, column.stated_type = unit_in(fields.get("unit")), fields.get("type")
        if label := fields.get("label") or fields.get("name"):
            column.name, column.named = label, True
    judge_by_description(columns)
    if (roles.role_by_name(stream_type, None) or roles.role_by_name(name, None)) not in SIGNALS:
        for column in columns:  # another program's labels and clocks are not ours
            column.role = column.role if column.role in SIGNALS else "other"
    return columns


def likeliest_emg(columns: list[Column]) -> list[Column]:
    """For a stream in which nothing is EMG on the strongest evidence: the least unlikely."""
    named = [column for column in columns if roles.role_by_name(column.name, column.unit) == "emg"]
    unjudged = [c for c in columns if c.evidence in (Evidence.VALUES, Evidence.GROUP)]
    return named or unjudged or columns
