"""Several files as one Recording, or as a list whose gesture ids agree."""

import copy
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.readers.columns.picking import listing
from emgzoo.readers.datasets.ninapro import RENUMBERED, continuing_movement_ids, exercise_of
from emgzoo.readers.labels import check_spelling, unlabelled_note
from emgzoo.readers.loading import OWN_FORMATS
from emgzoo.readers.options import WHOSE, flag
from emgzoo.readers.registry import readers
from emgzoo.readers.source import Source, load_each
from emgzoo.recording import Recording
from emgzoo.recording.arrays import ARRAYS, CONTINUOUS_TARGETS, NO_LABEL
from emgzoo.recording.naming import conformed_to_first, share_gesture_ids
from emgzoo.storage.files import PathLike

File = TypeVar("File")
_DESCRIPTIONS = ("joint_names", "force_names", "gesture_names", "angle_unit", "force_unit")


def _several(path: PathLike, what: str, remedy: str = "name one file") -> EmgzooError:
    return EmgzooError(f"{path}: holds {what}; {remedy}, or use emgzoo.read_all")


def _check_one_person(parts: list[Source] | list[Recording], path: PathLike) -> None:
    for option in WHOSE:
        values = list(dict.fromkeys(filter(None, (getattr(part, option) for part in parts))))
        if len(values) > 1:
            raise _several(path, f"the {option}s {listing(values)}", f"give {flag(option)}")


def _joined(parts: list[Recording], name: str, path: PathLike) -> np.ndarray | None:
    arrays = [getattr(part, name) for part in parts]
    present = [array for array in arrays if array is not None]
    if not present:
        return None
    if len({array.shape[1:] for array in present}) > 1:
        raise _several(path, f"recordings with different columns of {name}")
    fill = np.nan if name in CONTINUOUS_TARGETS else NO_LABEL
    shape, dtype = present[0].shape[1:], present[0].dtype
    blanks = (np.broadcast_to(np.array(fill, dtype), (len(part), *shape)) for part in parts)
    return np.concatenate([b if a is None else a for a, b in zip(arrays, blanks, strict=True)])


def load_as_one(sources: list[Source], path: PathLike) -> Recording:
    names = [source.name for source in sources]
    layouts = {source.format for source in sources}
    joinable = all(readers()[name].joins for name in layouts)
    if len(sources) > 1 and (len(layouts) > 1 or not joinable):
        raise _several(path, f"several recordings ({listing(names)})")
    _check_one_person(sources, path)
    parts = load_each(sources, str(path), as_one=True)
    _check_labels(sources, parts)
    if len(parts) == 1:
        return parts[0]
    _check_one_person(parts, path)
    named = [part.source.rpartition(" (")[2][:-1] for part in parts if part.source[-1] == ")"]
    if not joinable and len(named) < len(parts):
        raise _several(path, f"{len(parts)} recordings", "unpack it and name one file")
    if not joinable and not all(re.search(r"(^|, )exercise [^,]+$", name) for name in named):
        raise _several(path, f"the parts {listing(named)}", f"give {flag('part')}")
    # The first note names the dataset and its part, before any comma.
    if len({(part.rate, part.notes[0].split(",")[0]) for part in parts}) > 1:
        raise _several(path, "different parts of a dataset, or different rates")
    if layouts == {"ninapro"} and len({exercise_of(part.source) for part in parts}) < len(parts):
        raise _several(path, "the same exercise more than once")
    parts = conformed_to_first(with_common_gesture_ids(parts))
    notes = [note for part in parts for note in part.notes]
    notes.append(f"{len(parts)} {'files' if joinable else 'exercises'} joined end to end")
    described = {
        name: next(filter(None, (getattr(part, name) for part in parts)), None)
        for name in _DESCRIPTIONS
    }
    return replace(
        parts[0],
        **{name: _joined(parts, name, path) for name in ARRAYS},  # type: ignore[arg-type]
        **described,  # type: ignore[arg-type]
        source=Path(path).resolve().name,
        notes=tuple(dict.fromkeys(notes)),
    )


def of_exercises(
    files: list[File], exercises: Sequence[int] | None, name_of: Callable[[File], str]
) -> list[File]:
    """Recordings, or sources that need not be read if they are left out."""
    if exercises is None or not files:
        return files
    found = [exercise_of(name_of(file)) for file in files]
    if None in found:
        raise EmgzooError(
            f"{name_of(files[found.index(None)])}: its name gives no exercise, as Ninapro's "
            "S1_A1_E2.mat does; read such files with emgzoo.read_all, or choose movements instead. "
            "For a table with a column of exercises, give --part 'exercise 2'"
        )
    if (missing := [e for e in exercises if e not in found]) or not exercises:
        raise EmgzooError(
            f"{name_of(files[0])}: the files have no exercise {missing}; choose from "
            f"{sorted(set(filter(None, found)))}"
        )
    return [file for file, exercise in zip(files, found, strict=True) if exercise in exercises]


def with_common_gesture_ids(recordings: list[Recording]) -> list[Recording]:
    """With one id for each gesture word, and for each movement of Ninapro's exercises."""
    exercises = [exercise_of(recording.source) for recording in recordings]
    if len(set(exercises)) > 1:
        recordings = [copy.copy(recording) for recording in recordings]
        for recording, exercise in zip(recordings, exercises, strict=True):
            if recording.gesture is not None:
                own = recording.gesture
                recording.gesture = continuing_movement_ids(own, None, exercise)
                recording.notes += (RENUMBERED,) * (recording.gesture is not own)
    return share_gesture_ids(recordings)


def load_all(sources: list[Source]) -> list[Recording]:
    recordings = load_each(sources, listing([source.name for source in sources], 40))
    _check_labels(sources, recordings)
    return recordings


def _check_labels(sources: list[Source], recordings: list[Recording]) -> None:
    if sources and not recordings:
        option = "subject" if sources[0].options.subject else "session"
        raise EmgzooError(
            f"{listing([source.name for source in sources], 60)}: none says that it is of the "
            f"{option} {getattr(sources[0].options, option)}; correct or drop {flag(option)}"
        )
    if len(recordings) > 1 and not any(source.format in OWN_FORMATS for source in sources):
        check_spelling(recordings, sources[0].options)
    notes = {note for recording in recordings for note in recording.notes}
    for label in dict.fromkeys(label for s in sources for label in s.options.unlabelled or ()):
        if unlabelled_note(label) not in notes:
            warn_user(f"{flag('unlabelled')} has no effect: no recording has the gesture {label}")
    for option in ("settle", "gesture_names"):
        given = any(getattr(source.options, option) for source in sources)
        if given and all(recording.gesture is None for recording in recordings):
            warn_user(f"{flag(option)} has no effect: no recording has gestures")
