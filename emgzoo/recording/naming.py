"""Matching recordings to a model, or to each other, by the names of their columns and gestures."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from emgzoo.errors import first_few, warn_user
from emgzoo.recording.arrays import DESCRIBED_BY, NO_LABEL
from emgzoo.recording.recording import Recording
from emgzoo.recording.words import REST_WORDS, fold, ids_for_words

VOLTS_PER = {"uV": 1e-6, "mV": 1e-3, "V": 1.0}
_UNIT_FAMILIES = (
    VOLTS_PER | {"µV": 1e-6, "μV": 1e-6},
    {"degrees": 1.0, "radians": 180 / math.pi},
    {"N": 1.0, "kg": 9.80665, "lbf": 4.4482216152605},
    {"Myo counts": 1.0, "Myo counts / 128": 128.0},
)


def _gesture_key(word: str) -> str:
    """The order of a pair's motions does not matter."""
    spaced = "+".join(sorted(fold(part) for part in re.sub("[_-]", " ", word).split("+")))
    return REST_WORDS[0] if spaced in (*REST_WORDS, "still", "no movement") else spaced


def rest_id(names: Mapping[int, str] | None) -> int:
    """The id of the gesture that is called rest, or else 0."""
    return next((i for i, name in (names or {}).items() if _gesture_key(name) == "rest"), 0)


def gesture_id(word: object, names: Mapping[int, str]) -> int | None:
    return _by_word(names).get(_gesture_key(str(word)))


def motions_of(names: Mapping[int, str]) -> dict[int, list[int]]:
    """The single gestures in each gesture but rest. "flexion+fist" has two, if both are here."""
    rest, ids, motions = rest_id(names), _by_word(names), {}
    if names.get(rest) != str(rest) and ids.get("rest") != rest:
        rest = NO_LABEL  # gesture 0 has another name
    for label, name in names.items():
        parts = [ids.get(_gesture_key(part), rest) for part in name.split("+")]
        motions[label] = [label] if rest in parts else parts
    return {label: parts for label, parts in motions.items() if label != rest}


@dataclass(frozen=True)
class Naming:
    """What a model or a recording calls its columns and gestures. None means unnamed."""

    channel_names: Sequence[str] | None = None
    emg_unit: str | None = None
    joint_names: Sequence[str] | None = None
    angle_unit: str | None = None
    force_names: Sequence[str] | None = None
    force_unit: str | None = None
    gesture_names: Mapping[int, str] | None = None

    @classmethod
    def common(cls, descriptions: Sequence[Mapping[str, Any]]) -> "Naming":
        """That of the first recording to state each. Their gesture ids must agree already."""
        first: dict[str, Any] = {
            field.name: next(filter(None, (each[field.name] for each in descriptions)), None)
            for field in fields(cls)
        }
        gestures = {int(i): n for d in descriptions for i, n in (d["gesture_names"] or {}).items()}
        first["gesture_names"] = gestures or None
        return cls(**first)


def unit_ratio(have: str | None, want: str | None) -> float | None:
    """The factor from one unit to another: 1 if either is unstated, and None if there is none."""
    if not have or not want or have == want:
        return 1.0
    return next((f[have] / f[want] for f in _UNIT_FAMILIES if have in f and want in f), None)


def column_order(have: Sequence[str] | None, want: Sequence[str] | None) -> list[int] | None:
    """Where each wanted name stands among those at hand; None unless each is there once."""
    folded, wanted = [fold(name) for name in have or ()], [fold(name) for name in want or ()]
    if not wanted or len(set(wanted)) < len(wanted) or any(folded.count(n) != 1 for n in wanted):
        return None
    return [folded.index(name) for name in wanted]


def _conform_columns(recording: Recording, array: str, naming: Naming) -> None:
    names, unit, what = DESCRIBED_BY[array]
    if (values := getattr(recording, array)) is None:
        return
    have, want = getattr(recording, names), getattr(naming, names)
    if have and want and tuple(have) != tuple(want):
        if (order := column_order(have, want)) is not None:
            values = values[:, order]
            setattr(recording, names, tuple(want))
            if array == "emg" and order != list(range(len(have))):
                recording.rings = recording.grid = None
        elif len(have) == len(want):
            warn_user(
                f"{recording.source}: its {what} ({first_few(have)}) are not the expected ones "
                f"({first_few(want)}), so they are matched by position; rename them, or put them "
                "in that order"
            )
    ours, theirs = getattr(recording, unit), getattr(naming, unit)
    if ours and theirs and ours != theirs:
        if ratio := unit_ratio(ours, theirs):
            values = values * ratio
            setattr(recording, unit, theirs)
        else:
            warn_user(
                f"{recording.source}: its {what} are in {ours}, which cannot be converted to the "
                f"expected {theirs}; convert them yourself, or calibrate on them"
            )
    setattr(recording, array, values)


def _renumber(recording: Recording, ids: Mapping[int, int]) -> None:
    assert recording.gesture is not None
    gesture = recording.gesture.copy()
    for old, new in ids.items():
        gesture[recording.gesture == old] = new
    recording.gesture = gesture


def _by_word(names: Mapping[int, str]) -> dict[str, int]:
    """Any word for rest stands for the others, unless several of them are gestures here."""
    keyed = {_gesture_key(name): i for i, name in names.items()}
    return keyed if len(keyed) == len(names) else {fold(name): i for i, name in names.items()}


def gestures_correspond(have: Mapping[int, str] | None, want: Mapping[int, str] | None) -> bool:
    """Whether the two share a word other than rest, or the first has no other."""
    ours, theirs = set(_by_word(have or {})), set(_by_word(want or {}))
    return bool(ours and (ours <= theirs or (ours & theirs) - {"rest"}))


def _conform_gestures(recording: Recording, want: Mapping[int, str] | None, by_id: bool) -> None:
    have = recording.gesture_names
    if recording.gesture is None or not have or not want or have.items() <= want.items():
        return
    if by_id and not gestures_correspond(have, want):
        warn_user(
            f"{recording.source}: its gestures ({first_few(list(have.values()))}) are not the "
            f"expected ones ({first_few(list(want.values()))}), so they are matched by id; "
            "rename them"
        )
        recording.gesture_names = dict(have) | dict(want)
        return
    known, names, ids = _by_word(want), dict(want), {}
    unnamed = set(np.unique(recording.gesture).tolist()) - set(have) - {NO_LABEL}
    for word, own in _by_word(have).items():
        unused = max([*names, *have, *unnamed]) + 1
        ids[own] = known.get(word, unused if own in names else own)
        names.setdefault(ids[own], have[own])
    _renumber(recording, ids)
    recording.gesture_names = names


def conformed(
    recording: Recording, naming: Naming, *, targets: bool = True, new_gestures: bool = False
) -> Recording:
    """A copy in the order, units and gesture ids of `naming`, as far as names tell them.

    A gesture that `naming` lacks gets an id of its own. If no word at all corresponds, ids are
    left as they are, with a warning, unless `new_gestures` says that such words are expected.
    """
    result = copy.copy(recording)
    for array in DESCRIBED_BY if targets else ["emg"]:
        _conform_columns(result, array, naming)
    if targets:
        _conform_gestures(result, naming.gesture_names, by_id=not new_gestures)
    return result


def conformed_to_first(recordings: Sequence[Recording]) -> list[Recording]:
    shared = share_gesture_ids(list(recordings))
    naming = Naming.common([vars(recording) for recording in shared])
    return [conformed(recording, naming) for recording in shared]


def share_gesture_ids(recordings: list[Recording]) -> list[Recording]:
    """The recordings, renumbered if they disagree on which id a named gesture has.

    A file numbers only the words that it holds, so call this on files that were read one by one.
    """
    pairs = {
        (number, fold(name))
        for recording in recordings
        for number, name in (recording.gesture_names or {}).items()
    }
    numbers, words = {number for number, _ in pairs}, {word for _, word in pairs}
    if len(pairs) == len(numbers) == len(words):
        return recordings
    ids = ids_for_words(words)
    shared = [copy.copy(recording) for recording in recordings]
    for recording in shared:
        if recording.gesture is None or not recording.gesture_names:
            continue
        _renumber(recording, {i: ids[fold(name)] for i, name in recording.gesture_names.items()})
        recording.gesture_names = {number: word for word, number in ids.items()}
        recording.notes += ("gesture ids renumbered to agree with the other recordings",)
    return shared
