"""CapgMyo DB-a, DB-b and DB-c (Geng et al. 2016, Scientific Reports 6)."""

import re

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import renamed, settle_rate
from emgzoo.readers.containers.mat import may_hold, open_mat
from emgzoo.readers.labels import spread_over_rest
from emgzoo.readers.reader import Entry, Identity, Reader, Recording
from emgzoo.recording.arrays import NO_LABEL

RATE = 1000
CHANNELS = 128
GRID = (16, 8)

_NAME = re.compile(r"(\d{3})-(\d{3})(?:-(\d{3}))?\.mat", re.IGNORECASE)
_MAXIMUM_FORCE = (100, 101)


def _is_db_b(entry: Entry) -> bool:
    if entry.options.database is not None:
        return entry.options.database == "b"
    folders = "/".join(entry.place.parts[-4:-1])
    return re.search(r"(?<![a-z])db[-_ ]?b(?![a-z])", folders, re.IGNORECASE) is not None


def identify(entry: Entry) -> Identity | None:
    name = _NAME.fullmatch(entry.place.name)
    if name is None:
        return None
    # A file without a trial's number is a whole recording, or one of flexemg, which has no labels.
    is_open = entry.is_open and not may_hold(entry, "raw")
    if not (name[3] or entry.options.format or (is_open and may_hold(entry, "gesture"))):
        return None
    number, auxiliary = int(name[1]), int(name[2]) in _MAXIMUM_FORCE
    if _is_db_b(entry):  # each person came twice, under consecutive ids
        return Identity(str((number + 1) // 2), str(2 - number % 2), auxiliary=auxiliary)
    return Identity(str(number), auxiliary=auxiliary)


def load(entry: Entry) -> Recording:
    name, identity = _NAME.fullmatch(entry.place.name), identify(entry)
    if name is None or identity is None:
        raise renamed(entry.name, "CapgMyo", "001-002-003.mat", "mat")
    with open_mat(entry) as mat:
        mat.require(*(wanted := ["data"] if name[3] else ["data", "gesture"]), layout="CapgMyo")
        emg, *cues = (mat.numbers(value, key) for key, value in mat.load(wanted).items())
    if emg.shape[1] != CHANNELS:
        raise EmgzooError(
            f"{entry.name}: 'data' has shape {emg.shape}, not CapgMyo's (samples, 128); "
            "transpose it, or give --format mat"
        )
    gesture = cues[0].ravel() if cues else np.full(len(emg), int(name[2]))
    trials = np.cumsum(np.diff(gesture > 0, prepend=False) & (gesture > 0))
    notes = ["CapgMyo DB-b" if identity.session else "CapgMyo"]
    if identity.auxiliary:
        notes.append("a maximum-force recording, which is not a class")
    return Recording(
        np.ascontiguousarray(emg),
        settle_rate(RATE, "the dataset's description", entry.options, entry.name, notes),
        gesture=np.full(len(emg), NO_LABEL) if identity.auxiliary else gesture,
        repetition=spread_over_rest(trials, gesture) if cues else np.full(len(emg), int(name[3])),
        kind="raw",
        grid=GRID,
        source=entry.name,
        notes=tuple(notes),
    )


READER = Reader((".mat",), load=load, identify=identify, joins=True)
