"""ContractionIntensity (Scheme and Englehart 2013, J. Prosthet. Orthot. 25(2))."""

import re

import numpy as np

from emgzoo.readers.checks import renamed, settle_rate
from emgzoo.readers.columns.rows import numbers_only
from emgzoo.readers.containers.text import Document, named_sheet
from emgzoo.readers.reader import TEXT_SUFFIXES, Entry, Identity, Reader, Recording
from emgzoo.recording.arrays import NO_LABEL

RATE = 1000
GESTURES = (
    "rest",
    "wrist flexion",
    "wrist extension",
    "pronation",
    "supination",
    "chuck grip",
    "hand open",
)
# A level's id is its place here. Saved models hold these ids, so only ever append.
LEVELS = ("20P", "40P", "60P", "30P", "50P", "70P", "80P", "MVC", "Light", "Medium", "Hard")

_NAME = re.compile(r"S(\d+)_(\d+P|Light|Medium|Hard|Ramp|MVC)_C([1-7])_R(\d+)\.csv", re.IGNORECASE)


def identify(entry: Entry) -> Identity | None:
    name = _NAME.fullmatch(entry.place.name)
    return Identity(str(int(name[1]))) if name else None


def _effort(level: str) -> tuple[float, int]:
    """The instructed fraction of maximum force, where the level gives one, and the level's id."""
    ids = {name.upper(): number for number, name in enumerate(LEVELS)}
    percent = 100 if level == "MVC" else int(level[:-1]) if level[0].isdigit() else np.nan
    return percent / 100, ids.get(level, NO_LABEL)


def load(entry: Entry) -> Recording:
    name = _NAME.fullmatch(entry.place.name)
    if name is None:
        raise renamed(entry.name, "ContractionIntensity", "S1_20P_C2_R1.csv", "text")
    sheet = named_sheet(Document.of_entry(entry))
    columns = [column for column in sheet.columns if column.filled.any()]
    emg = np.column_stack([numbers_only(column, sheet) for column in columns])
    gesture = int(name[3]) - 1
    force, level = _effort(name[2].upper()) if gesture else (0.0, NO_LABEL)
    notes = ["ContractionIntensity", "force is the instructed level, not a measurement"]
    return Recording(
        emg,
        settle_rate(RATE, "the dataset's description", entry.options, entry.name, notes),
        gesture=np.full(len(emg), gesture),
        force=np.full((len(emg), 1), force),
        force_level=np.full(len(emg), level),
        repetition=np.full(len(emg), int(name[4])),
        kind="raw",
        rings=(8,) if emg.shape[1] == 8 else None,
        gesture_names=dict(enumerate(GESTURES)),
        force_names=("effort",),
        force_unit="instructed fraction of maximum",
        source=entry.name,
        notes=tuple(notes),
    )


READER = Reader(TEXT_SUFFIXES, load=load, identify=identify, joins=True)
