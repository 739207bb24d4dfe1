"""From MNE's Raw, in memory or in files, to a sheet: its channels, their roles and its events."""

import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.readers import bids_tables
from emgzoo.readers.checks import check_columns, check_values, parsing, report_loss, warn
from emgzoo.readers.columns import roles
from emgzoo.readers.columns.choosing import doubt_about_emg, names_of
from emgzoo.readers.columns.events import BAD, JOIN, event_columns, trigger_columns
from emgzoo.readers.columns.evidence import judge_by_description
from emgzoo.readers.columns.sheet import Column, Evidence, Sheet, known_unit
from emgzoo.readers.columns.stamps import time_of_day
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.readers.reader import Entry, Identity, Reader
from emgzoo.recording.arrays import CLASS_TARGETS
from emgzoo.recording.naming import VOLTS_PER
from emgzoo.recording.words import REST_WORDS, fold

STIM_TYPES = ("STIM", "TRIG")  # in MNE and in BIDS
_FIFF_VOLTS = 107
_MNE_FACTOR = 1e6  # by which its EEGLAB exporter scales every channel, codes too
_LABELS = (*CLASS_TARGETS, "repetition")
_STIM = re.compile(r"STI ?\d+|stim|status|trigger", re.IGNORECASE)
_SCALP = re.compile(r"(Fp|AF|F|FC|FT|C|T|CP|TP|P|PO|O)(z|\d|10)", re.IGNORECASE)
_ONLY_ON_THE_SCALP = re.compile(r".*z|Fp\d", re.IGNORECASE)
# The types that an electrode on a muscle gets when nobody says what it is.
_DEFAULT_TYPES = ("EEG", "MISC", "BIO")
_NO_CUE = re.compile(r"|edge(?! boundary).*|(Response|SyncStatus)/.*", re.IGNORECASE)
_MARKER_TYPE = re.compile(r"^(Comment/|Stimulus/(S *(?=\d+$))?)")  # BrainVision's


def _codes(values: np.ndarray, is_named: bool) -> np.ndarray | None:
    """The whole numbers of a channel of labels, without the rounding errors of its calibration."""
    whole = values.round()
    if not np.ptp(whole) or not np.allclose(values, whole, rtol=1e-6, atol=0):
        return None
    if not is_named and not roles.is_label_like(Column("", whole)):
        return None
    return whole if (whole % _MNE_FACTOR).any() else whole / _MNE_FACTOR


def columns_of(raw: Any, in_microvolts: bool) -> list[Column]:
    signals, columns = raw.get_data(verbose="warning"), []
    if in_microvolts:  # as the file stores them
        signals = (signals / VOLTS_PER["uV"]).astype(np.float32)
    in_file = getattr(raw, "_orig_units", None) or {}  # MNE has no units for angles and force
    for channel, kind, values in zip(
        raw.info["chs"], raw.get_channel_types(), signals, strict=True
    ):
        name, unit = channel["ch_name"], known_unit(in_file.get(channel["ch_name"], ""))
        if unit in (None, *VOLTS_PER):
            unit = ("uV" if in_microvolts else "V") if channel["unit"] == _FIFF_VOLTS else None
        kind = "stim" if kind != "emg" and _STIM.fullmatch(name) else kind
        is_named = kind == "stim" or roles.role_by_name(name, None) in _LABELS
        may_be_labels = kind != "emg" and unit in (None, *VOLTS_PER)
        if may_be_labels and (codes := _codes(values, is_named)) is not None:
            values, unit = codes, None
        column = Column(name, values, unit=unit, rate=raw.info["sfreq"], stated_type=kind.upper())
        column.named = not name.isdecimal()  # as MNE calls channels that were only counted
        columns.append(column)
    return columns


def _leave_out_the_scalp(electrodes: list[Column], sheet: Sheet) -> None:
    scalp = [column for column in electrodes if _SCALP.fullmatch(column.name)]
    if not any(_ONLY_ON_THE_SCALP.fullmatch(column.name) for column in scalp):
        return
    if len(scalp) == len(electrodes):
        cause = "named as EEG is; check that it is the right file"
        raise doubt_about_emg(sheet, [], scalp, cause)
    for column in scalp:
        column.role, column.evidence = "other", Evidence.NAME


def judge(sheet: Sheet, bad: list[str], options: ReadOptions) -> None:
    """Give the signals their roles, by the ranking that every format shares."""
    signals = [column for column in sheet.columns if column.rate]
    any_is_typed_emg = any(column.stated_type == "EMG" for column in signals)
    for column in signals:
        named = roles.role_by_name(column.name, column.unit)
        if column.stated_type == "EMG":
            continue
        if named in _LABELS and column.stated_type not in STIM_TYPES:  # no type says "label"
            column.role, column.evidence = named, Evidence.NAME
        elif column.stated_type in _DEFAULT_TYPES and not any_is_typed_emg:
            column.stated_type = None
    judge_by_description(signals)
    for column in signals:
        if column.stated_type and column.role is None:
            column.role, column.evidence = "other", Evidence.TYPE
    if options.emg is not None:
        return
    electrodes = [c for c in signals if c.role == "emg" or (c.role is None and c.unit in VOLTS_PER)]
    if not any_is_typed_emg:
        _leave_out_the_scalp(electrodes, sheet)
    if marked := [c for c in signals if c.name in bad and c.role in (None, "emg")]:
        message = f"{names_of(marked)}: marked as bad, but kept; {flag('emg')} can leave them out"
        warn(sheet.source, message, sheet.notes)


def add_events(sheet: Sheet, raw: Any, options: ReadOptions) -> None:
    """A column that is named so is the gesture, or else the only kind of event that there is."""
    annotations, own_rate = raw.annotations, raw.info["sfreq"]
    starts = np.rint((annotations.onset - raw.first_time) * own_rate).astype(int)
    lengths = np.rint(np.nan_to_num(annotations.duration) * own_rate).astype(int)
    texts = [_MARKER_TYPE.sub("", str(text)).strip() for text in annotations.description]
    joins = sorted(
        {start for start, t in zip(starts, texts, strict=True) if JOIN.fullmatch(t)} - {0}
    )
    if joins:
        sheet.notes.append(f"{len(joins) + 1} stretches were joined end to end")
    rejected = np.zeros(raw.n_times, bool)
    for start, length, text in zip(starts, lengths, texts, strict=True):
        rejected[max(start, 0) : max(start + length, 0)] |= bool(BAD.fullmatch(text))
    if rejected.any():
        sheet.rejected = rejected
        message = "what is annotated as bad counts as a gap, and has no targets"
        report_loss(sheet.source, message, rejected.mean(), sheet.notes)
    lengths[lengths <= 1] = 0  # a marker's size is one sample
    rows = [row for row, text in enumerate(texts) if not _NO_CUE.fullmatch(text)]
    if any(lengths[row] and not BAD.fullmatch(texts[row]) for row in rows):
        # Cropping leaves an instant of the spans that touched either end.
        rows = [row for row in rows if lengths[row] or 0 < starts[row] < raw.n_times - 1]
    rate, labels = options.rate or own_rate, [texts[row] for row in rows]
    events = event_columns(
        "annotations", starts[rows] / rate, labels, "other", lengths[rows] / rate
    )
    offered = events[:1]
    for place, stim in enumerate(sheet.columns):
        if stim.stated_type in STIM_TYPES and not (stim.values % 1).any():
            sheet.columns[place], *durations = trigger_columns(stim, rate, joins)
            offered += [sheet.columns[place]] * bool(np.ptp(stim.values))
            events += durations
    sheet.columns += events
    if not offered or options.gesture or any(c.role == "gesture" for c in sheet.columns):
        return
    chosen, remedy = offered[0], f"set {flag('gesture')} to {names_of(offered)} or none"
    if len(offered) > 1:
        raise EmgzooError(f"{sheet.source}: has several kinds of events; {remedy}")
    chosen.role = "gesture"
    if chosen.has_instants and chosen.words is not None:
        # Codes are cues, and so are words among which one says when to rest.
        words = {fold(word) for word in chosen.words if word}
        if words and words.isdisjoint(REST_WORDS):
            cause = "events without a duration may be remarks, or gestures until the next"
            raise EmgzooError(f"{sheet.source}: {cause}; {remedy}")
        sheet.notes.append("events without a duration are gestures that last until the next")


def is_raw(given: object) -> bool:
    """Whoever holds a Raw has imported MNE."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(given, mne.io.BaseRaw)


def sheet_of_raw(raw: Any, entry: Entry, notes: list[str], in_microvolts: bool = False) -> Sheet:
    check_columns(len(raw.ch_names), entry.name, raw.n_times)
    check_values(len(raw.ch_names) * int(raw.n_times), entry.name)
    with parsing(entry.name, notes, "mne"):
        columns = columns_of(raw, in_microvolts)
    began, who = raw.info["meas_date"], raw.info["subject_info"] or {}
    sheet = Sheet(entry.name, columns, notes, subject=who.get("his_id"), evenly_sampled=True)
    sheet.start = began and time_of_day(began.time()) + raw.first_time
    if bids_tables.identity(entry):
        bids_tables.apply(sheet, entry, is_converted=not in_microvolts)
    judge(sheet, raw.info["bads"], entry.options)
    add_events(sheet, raw, entry.options)
    return sheet


def _place(content: Entry | bytes, path: Path) -> None:
    if isinstance(content, Entry) and content.member is None:
        content.read(0)  # which says so if it cannot be read
        with suppress(OSError):  # as on Windows
            path.symlink_to(content.path.absolute())
            return
    path.write_bytes(content if isinstance(content, bytes) else content.read())


def read_files(
    entry: Entry,
    files: Mapping[str, Entry | bytes],
    notes: list[str],
    refusals: Mapping[str, str],
    check: Callable[[Any], None] = lambda raw: None,
    in_microvolts: bool = False,
) -> Sheet:
    """MNE opens whatever a header names, so it sees only these files, of which it opens the first.

    `refusals` words those of its errors that do not mean damage, by a phrase in each.
    """
    mne = import_extra("mne", "mne")
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            _place(content, Path(folder, name))
        with parsing(entry.name, notes, "mne"):
            try:
                raw = mne.io.read_raw(Path(folder, next(iter(files))), verbose="warning")
            except Exception as error:
                if cause := next((v for k, v in refusals.items() if k in str(error)), None):
                    raise EmgzooError(f"{entry.name}: {cause}") from error
                raise
            if any(Path(file).name not in files for file in raw.filenames):
                raise ValueError("it names a file in another folder")
        check(raw)
        return sheet_of_raw(raw, entry, notes, in_microvolts)


def mne_reader(
    suffixes: tuple[str, ...],
    load: Callable[[Entry], Sheet],
    own_files: Callable[[Entry], Iterable[Entry | None]],
    accepts: Callable[[Entry], bool] = lambda entry: True,
) -> Reader:
    """A format that is known by its suffix, and may be named and described as BIDS does."""

    def identify(entry: Entry) -> Identity | None:
        is_own = entry.suffix in suffixes and accepts(entry)
        return (bids_tables.identity(entry) or Identity()) if is_own else None

    def companions(entry: Entry) -> tuple[Entry, ...]:
        return (*filter(None, own_files(entry)), *bids_tables.tables(entry))

    return Reader(suffixes, load=load, identify=identify, companions=companions, needs_mne=True)
