"""Matching recordings to a model, or to each other, by the names of their columns and gestures."""

import copy
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache, lru_cache, reduce
from operator import and_, eq
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError, first_few
from emgzoo.recording.arrays import DESCRIBED_BY, NO_LABEL, POSTURE_UNIT
from emgzoo.recording.recording import Recording
from emgzoo.recording.words import REST_WORDS, fold, ids_for_words

VOLTS_PER = {"uV": 1e-6, "mV": 1e-3, "V": 1.0}
_UNIT_FAMILIES = (
    VOLTS_PER | {"µV": 1e-6, "μV": 1e-6},
    {"degrees": 1.0, "radians": 180 / math.pi},
    {"N": 1.0, "kg": 9.80665, "lbf": 4.4482216152605},
    {"Myo counts": 1.0, "Myo counts / 128": 128.0},
)
_WORD = re.compile(r"[^\W\d_]+|[1-9]\d*|0(?!\d)")  # a number without its leading zeros
_COUNTS = re.compile(r"a\.u\.|.*counts.*|sensor units")  # these may all name one scale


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
    rest, ids = rest_id(names), _by_word(names)
    if names.get(rest) != str(rest) and ids.get("rest") != rest:
        rest = NO_LABEL  # gesture 0 has another name

    @cache
    def within(name: str) -> list[int]:
        """Any plus may be the one that joins them, since a name such as C++ has its own."""
        for plus in re.finditer(r"\+", name):
            if (first := within(name[: plus.start()])) and (others := within(name[plus.end() :])):
                return first + others
        return [label] if (label := ids.get(_gesture_key(name), rest)) != rest else []

    found = {label: within(name) for label, name in names.items() if label != rest}
    return {label: parts if parts[1:] else [label] for label, parts in found.items()}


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


def _telling(names: list[Counter[str]]) -> list[object]:
    """What sets each name apart from the others: FDS of "EMG FDS", or its place in a count."""
    stem = reduce(and_, names)
    rests = [sorted((name - stem).elements()) for name in names]
    if not all(len(rest) == 1 and rest[0].isdecimal() for rest in rests):
        return [tuple(rest) if any(map(str.isalpha, rest)) else object() for rest in rests]
    numbers = [int(rest[0]) for rest in rests]
    first = min(*numbers, 1)  # one exporter counts from 0, and another from 1
    is_count = sorted(numbers) == list(range(first, first + len(numbers)))
    return [number - first if is_count else object() for number in numbers]


@lru_cache
def _counterparts(have: tuple[str, ...], want: tuple[str, ...]) -> dict[int, int]:
    """For the place of each wanted name, that of the only name at hand that can mean it."""
    found: dict[int, int] = {}

    def match(ours: Sequence[Any], theirs: Sequence[Any], fits: Callable = eq) -> None:
        free = set(range(len(have))) - set(found.values())
        left = set(range(len(want))) - set(found)
        pairs = [(j, i) for j in left for i in free if fits(ours[i], theirs[j])]
        wanted, offered = Counter(j for j, _ in pairs), Counter(i for _, i in pairs)
        found.update((j, i) for j, i in pairs if wanted[j] == offered[i] == 1)

    sides = [[fold(name) for name in names] for names in (have, want)]
    match(sides[0], sides[1])
    words = [[_WORD.findall(name) for name in names] for names in sides]
    match(words[0], words[1])  # EMG_01 is emg1
    if len(have) != len(want) or len(found) == len(want):
        return found
    ours, theirs = ([Counter(name) for name in names] for names in words)
    telling = _telling(ours), _telling(theirs)
    if all(isinstance(names[0], int) for names in telling):
        found.clear()  # so that EMG0 to EMG7 are EMG1 to EMG8
    match(*telling)
    match(ours, theirs, lambda one, other: one <= other or other <= one)  # FDS_R is FDS
    return found


def column_order(have: Sequence[str] | None, want: Sequence[str] | None) -> list[int] | None:
    """Where each wanted name stands among those at hand; None unless each has one counterpart."""
    found = _counterparts(tuple(have), tuple(want)) if have and want else {}
    return [found[place] for place in sorted(found)] if want and len(found) == len(want) else None


def _conform_columns(recording: Recording, array: str, naming: Naming) -> None:
    names, unit, what = DESCRIBED_BY[array]
    if (values := getattr(recording, array)) is None:
        return
    have, want = getattr(recording, names), getattr(naming, names)
    if have and want and tuple(have) != tuple(want):
        found = _counterparts(tuple(have), tuple(want))
        moved = sorted(place for place in found if found[place] != place)
        if len(found) == len(want):
            setattr(recording, names, tuple(want))
            if moved or len(have) > len(want):
                values = values[:, [found[place] for place in range(len(want))]]
                if array == "emg":
                    recording.grid = None
                    if recording.rings:  # that there is no ring holds in any order
                        recording.rings = None
        elif moved and len(have) == len(want):
            lacking = [name for place, name in enumerate(want) if place not in found]
            spare = [name for place, name in enumerate(have) if place not in found.values()]
            raise EmgzooError(
                f"{recording.source}: its {what} fit the expected ones neither by position, since "
                f"{have[found[moved[0]]]} stands elsewhere, nor by name, since it has "
                f"{first_few(spare)} and not {first_few(lacking)}; rename them in the file or in "
                f"recording.{names}, or calibrate on them"
            )
    ours, theirs = getattr(recording, unit), getattr(naming, unit)
    # Measured angles can still be correlated with postures, and a score says that only r counts.
    if ours and theirs and theirs not in (ours, POSTURE_UNIT):
        if ratio := unit_ratio(ours, theirs):
            values = values * ratio
            setattr(recording, unit, theirs)
        elif not (_COUNTS.fullmatch(ours) and _COUNTS.fullmatch(theirs)):
            raise EmgzooError(
                f"{recording.source}: its {what} are in {ours}, which cannot be converted to the "
                f"expected {theirs}; convert them and set recording.{unit}, or calibrate on "
                "recordings of one unit"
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


def _conform_gestures(recording: Recording, want: Mapping[int, str] | None, any_new: bool) -> None:
    have = recording.gesture_names
    if recording.gesture is None or not have or not want or have.items() <= want.items():
        return
    if not any_new and not gestures_correspond(have, want):
        raise EmgzooError(
            f"{recording.source}: none of its gestures ({first_few(list(have.values()))}) is "
            f"among the expected ones ({first_few(list(want.values()), 12)}); give each its "
            "expected word, in the file or in recording.gesture_names, or calibrate on them"
        )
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

    A gesture that `naming` lacks gets an id of its own. If no word at all corresponds, the
    recording is refused, unless `new_gestures` says that such words are expected.
    """
    result = copy.copy(recording)
    for array in DESCRIBED_BY if targets else ["emg"]:
        _conform_columns(result, array, naming)
    if targets:
        _conform_gestures(result, naming.gesture_names, new_gestures)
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
