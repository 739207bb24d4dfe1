"""Ninapro DB1 to DB8 (Atzori et al. 2014, Sci. Data 1:140053, and later papers)."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import settle_rate
from emgzoo.readers.columns.picking import select
from emgzoo.readers.columns.variables import is_rate_name
from emgzoo.readers.containers.mat import MatFile, open_mat, read_variables
from emgzoo.readers.labels import spread_over_rest
from emgzoo.readers.options import flag
from emgzoo.readers.reader import Entry, Identity, Layout, Reader, Recording, Sheet
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.recording.signal_kind import Kind


@dataclass(frozen=True)
class Database:
    channels: int
    rate: float
    glove_sensors: int
    kind: Kind = "raw"
    emg_unit: str | None = None
    angle_unit: str = "sensor counts"
    rings: tuple[int, ...] = (8,)  # the other electrodes sit on chosen muscles


DATABASES = {
    1: Database(10, 100, 22, kind="envelope"),
    2: Database(12, 2000, 22, emg_unit="V"),
    3: Database(12, 2000, 22, emg_unit="V"),
    4: Database(12, 2000, 0),
    5: Database(16, 200, 22, rings=(8, 8)),
    6: Database(16, 2000, 0, emg_unit="V"),
    7: Database(12, 2000, 18, emg_unit="V"),
    8: Database(16, 2000, 18, angle_unit="degrees", rings=(8, 8)),
}
JOINT_NAMES = (
    "thumb_mcp",
    "thumb_ip",
    *(f"{f}_{joint}" for f in ("index", "middle", "ring", "little") for joint in ("mcp", "pip")),
)
# The smaller glove lacks the four DIP sensors, which moves the later ones up.
JOINT_SENSORS = {22: (1, 2, 4, 5, 7, 8, 11, 12, 15, 16), 18: (1, 2, 4, 5, 6, 7, 9, 10, 12, 13)}

RENUMBERED = "movement ids renumbered to run on across exercises"

_NAME = re.compile(r"S(\d+)_(?:A\d_E(\d)|E(\d)_A(\d))(?!\d).*\.mat", re.IGNORECASE)
_DB6_NAME = re.compile(r"S(\d+)_(D\d_T\d)\.mat", re.IGNORECASE)
_DB6_UNUSED = [8, 9]  # columns of zeros between its ring and its other six electrodes
_RESTARTING = (1, 4, 5)
_MOVEMENTS = {1: 12, 2: 17, 3: 23}  # in each exercise of the databases that restart
_OTHER_SENSORS = ("acc", "gyro", "mag", "inclin")
_SLACK_SECONDS = 0.05


def continuing_movement_ids(
    gesture: np.ndarray, database: int | None, exercise: int | None
) -> np.ndarray:
    """Movement ids that run on across exercises: 1-12, 13-29 and 30-52 in DB1, DB4 and DB5.

    Without `database` the ids tell, since those that already run on go past the exercise's count.
    """
    moving = gesture > 0
    if exercise not in _MOVEMENTS or not moving.any():
        return gesture
    restarts = (
        database in _RESTARTING if database else gesture[moving].max() <= _MOVEMENTS[exercise]
    )
    earlier = sum(count for number, count in _MOVEMENTS.items() if number < exercise)
    return np.where(moving, gesture + earlier, gesture) if restarts and earlier else gesture


def exercise_of(source: str) -> int | None:
    """The exercise in a file's name, which is right even where DB4's variable is not."""
    name = _NAME.fullmatch(source.rpartition("/")[2])
    return int(name[2] or name[3]) if name else None


def identify(entry: Entry) -> Identity | None:
    if name := _DB6_NAME.fullmatch(entry.place.name):
        return Identity(str(int(name[1])), name[2].upper())
    name = _NAME.fullmatch(entry.place.name)
    if name is None:
        return None
    exercise, acquisition = exercise_of(entry.place.name), name[4]
    # Only DB8 has a second acquisition, so one beside the first gives it away.
    second = entry.place.name[: name.start(4)] + "2.mat"
    is_db8 = acquisition and (
        entry.options.database == 8 or acquisition != "1" or entry.beside(second)
    )
    return Identity(str(int(name[1])), acquisition if is_db8 else None, exercise)


def has_layout(mat: MatFile) -> bool:
    """Whether this is a renamed Ninapro file, and not a lab's own with the same variables."""
    if mat.entry.options.column_option():
        return False
    names = set(mat.names)
    if "emg" not in names or isinstance(mat.entry.options.database, int):
        return "emg" in names
    labelled = {"restimulus", "rerepetition"} <= names or {"stimulus", "exercise"} <= names
    if not labelled or any(map(is_rate_name, names - {"frequency"})):
        return False
    shape = mat.numbers(mat.load(["emg"])["emg"], "emg").shape
    return min(shape) in {database.channels for database in DATABASES.values()}


def _infer_database(mat: MatFile, arrays: dict[str, np.ndarray], identity: Identity) -> int:
    channels = arrays["emg"].shape[1]
    sensors = arrays["glove"].shape[1] if "glove" in arrays else 0
    if channels == 10:
        return 1
    if channels == 12:
        if sensors == 18 or "gyro" in mat.names:
            return 7
        return 4 if "frequency" in arrays and not sensors else 2
    if channels != 16:
        raise EmgzooError(
            f"{mat.source}: 'emg' has {channels} channels, but Ninapro has 10, 12 or 16; "
            "if this is another layout, give --format mat"
        )
    if _DB6_NAME.fullmatch(mat.entry.place.name) or {"daytesting", "object"} & set(mat.names):
        return 6
    if "frequency" in arrays:
        return 5 if arrays["frequency"][0, 0] < 1000 else 8
    if sensors or identity.session:
        return 5 if sensors == 22 else 8
    raise EmgzooError(
        f"{mat.source}: could be DB5 at 200 Hz, or DB6 or DB8 at 2 kHz; give {flag('database')}"
    )


def _database(mat: MatFile, arrays: dict[str, np.ndarray], identity: Identity) -> int:
    (samples, channels), stated = arrays["emg"].shape, mat.entry.options.database
    if samples < channels:
        raise EmgzooError(
            f"{mat.source}: 'emg' has shape {samples, channels}, so it is transposed or too short; "
            "save it as (samples, channels)"
        )
    if stated is None:
        return _infer_database(mat, arrays, identity)
    if not isinstance(stated, int) or DATABASES[stated].channels != channels:
        raise EmgzooError(
            f"{mat.source}: has {channels} channels, so it is not from Ninapro DB{stated}; "
            f"correct or drop {flag('database')}"
        )
    return stated


def _joints(sensors: int, entry: Entry) -> tuple[list[int], tuple[str, ...]]:
    known = dict(zip(JOINT_SENSORS.get(sensors, ()), JOINT_NAMES, strict=False))
    names, chosen = [known.get(sensor, f"glove_{sensor}") for sensor in range(sensors)], [*known]
    if entry.options.joints:
        chosen = select(entry.options.joints, [(n, "all") for n in names], "joints", entry.name)
    elif not known:
        cause = f"'glove' has {sensors} sensors, not 18 or 22"
        raise EmgzooError(f"{entry.name}: {cause}; give {flag('joints')}")
    return chosen, tuple(names[sensor] for sensor in chosen)


def load(entry: Entry) -> Recording | Sheet:
    with open_mat(entry) as mat:
        # Other labs name their files by subject, day and trial too.
        if _DB6_NAME.fullmatch(entry.place.name) and not has_layout(mat):
            return read_variables(mat)
        return from_mat(mat)


def from_mat(mat: MatFile) -> Recording:
    mat.require("emg", layout="Ninapro")
    prefix = "re" if "restimulus" in mat.names else ""
    movements = f"{prefix}stimulus"
    repetitions = f"{prefix}repetition" if f"{prefix}repetition" in mat.names else "repetition"
    loaded = mat.load(["emg", "glove", "force", "frequency", "subject", movements, repetitions])
    arrays = {
        name: mat.numbers(value, name)
        for name, value in loaded.items()
        if name == "emg" or (np.size(value) and not isinstance(value, str))
    }
    identity = identify(mat.entry) or Identity(
        f"{arrays['subject'][0, 0]:g}" if "subject" in arrays else None
    )
    number = _database(mat, arrays, identity)
    database = DATABASES[number]
    title = "DB2 or DB3" if number == 2 and mat.entry.options.database is None else f"DB{number}"
    notes = [f"Ninapro {title}" + (f", exercise {identity.exercise}" if identity.exercise else "")]
    stated = (database.rate, "the database's description")
    if "frequency" in arrays and arrays["frequency"][0, 0] > 0:
        stated = (float(arrays["frequency"][0, 0]), "the variable 'frequency'")
    rate = settle_rate(*stated, mat.entry.options, mat.source, notes)
    samples = len(arrays["emg"])
    if number == 6 and not arrays["emg"][:, _DB6_UNUSED].any():
        arrays["emg"] = np.delete(arrays["emg"], _DB6_UNUSED, axis=1)
        notes.append("left out columns 8 and 9 of 'emg', which have no electrode")

    def aligned(name: str, fill: float) -> np.ndarray:
        array = arrays[name]
        if abs(len(array) - samples) > max(1, round(_SLACK_SECONDS * rate)):
            remedy = "transpose it" if array.shape[1] == samples else "download the file again"
            cause = f"'{name}' has shape {array.shape} but 'emg' has {samples} samples"
            raise EmgzooError(f"{mat.source}: {cause}; {remedy}")
        if len(array) == samples:
            return array
        notes.append(f"'{name}' has {len(array)} rows for {samples} samples; fitted")
        return np.vstack([array, np.full((samples, array.shape[1]), fill)])[:samples]

    if others := [name for name in _OTHER_SENSORS if name in mat.names]:
        notes.append(f"left out, as no EMG or target: {', '.join(others)}")
    targets: dict[str, Any] = {}
    if "glove" in arrays:
        glove = aligned("glove", np.nan)
        sensors, names = _joints(glove.shape[1], mat.entry)
        targets.update(angles=glove[:, sensors], joint_names=names, angle_unit=database.angle_unit)
        notes.append(f"angles from glove sensors {', '.join(map(str, sensors))}")
    if "force" in arrays:
        targets.update(force=aligned("force", np.nan), force_unit="sensor units")
    if movements in arrays:
        targets["gesture"] = gesture = aligned(movements, NO_LABEL)[:, 0]
        notes.append(f"gestures from '{movements}'")
        if repetitions in arrays:
            targets["repetition"] = spread_over_rest(aligned(repetitions, 0)[:, 0], gesture)
    return Recording(
        arrays["emg"],  # left in MATLAB's column order: a copy would double the time of reading
        rate,
        **targets,
        kind=database.kind,
        rings=database.rings,
        emg_unit=database.emg_unit,
        subject=identity.subject,
        session=(identity.session or "1") if number == 8 and identity.exercise else None,
        source=mat.source,
        notes=tuple(notes),
    )


READER = Reader(
    (".mat",),
    load=load,
    layouts={"mat": Layout(from_mat, has_layout)},
    identify=identify,
    joins=True,
)
