"""What a model has already met: the signal that it learnt from, and the people whose it was.

Signal is known by its content. A file's name counts only where a model has no fingerprint to match.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from emgzoo.data.cache.store import digest
from emgzoo.data.fingerprint import LEAST_SHARED, Marks, has_marks
from emgzoo.errors import EmgzooError, first_few
from emgzoo.models.zoo import entries, locate
from emgzoo.recording import Recording
from emgzoo.recording.arrays import NO_LABEL, runs
from emgzoo.recording.naming import column_order
from emgzoo.storage.files import bundled, read_json
from emgzoo.storage.model_header import read_model_header

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

Facts = Mapping[str, Any]
Spans = list[tuple[int, int]]
WAY_OUT = "allow_seen=True (--allow-seen)"
_LASTING = ("fingerprint", "seconds", "teacher", "earlier")
_SHORTEST_UNIQUE_NAME = len("M22T5.csv")
_BARE_HASHES = 128  # of a calibration whose fingerprint has no marks
_BARE_REACH = 5  # of their mean distances; a longer gap between two is rare
_SHORTEST_REMAINDER = 1.0  # seconds


@cache
def _shipped() -> dict[str, Facts]:
    """The fingerprints that the checkpoints' files lack, by what those say of their training."""
    datasets = read_json(bundled("checkpoints") / "fingerprints.json").values()
    return {key: dataset for dataset in datasets for key in dataset["trainings"]}


def lasting_calibration(model: "Decoder") -> dict[str, Any]:
    """As a provenance, without names. A network keeps it through the next, and a solve does not."""
    calibration: Facts = {} if model.has_closed_form else model.provenance.get("calibration", {})
    kept = {key: calibration[key] for key in _LASTING if key in calibration}
    return {"calibration": kept} if kept else {}


def _stages(provenance: Facts) -> Iterator[Facts]:
    """The model, its teacher, and whatever they started from."""
    yield provenance
    name, sources = provenance.get("checkpoint"), provenance.get("training", {}).get("sources")
    if name and not sources and name in entries():
        yield from _stages(read_model_header(locate(name))["provenance"])  # `share` hid them
    calibration = provenance.get("calibration", {})
    starts = [provenance.get("pretrained"), provenance.get("pairs")]
    for earlier in (*starts, calibration.get("teacher"), calibration.get("earlier")):
        yield from _stages(earlier) if earlier else ()


def _datasets(provenance: Facts) -> Iterator[Facts]:
    for training in filter(None, (stage.get("training") for stage in _stages(provenance))):
        for dataset in (training, *training.get("mix", ())):
            key = digest(*map(dataset.get, ("sources", "subjects", "split")))
            yield {**_shipped().get(key, {}), **dataset}


def _file(source: str) -> str:
    """With its folder, where names such as 1.txt recur for every person."""
    *folders, name = source.split("/")
    return name if len(name) > _SHORTEST_UNIQUE_NAME else "/".join([*folders[-1:], name])


def _is_listed(facts: Facts, recording: Recording) -> bool:
    names = set(map(_file, facts.get("sources", ()))) - {"recording"}  # as any array is called
    is_another = recording.subject and recording.subject not in facts.get("subjects", ())
    return _file(recording.source) in names and not (facts.get("subjects") and is_another)


def _goes_by_name(facts: Facts, recording: Recording) -> bool:
    """A name counts only where there is no fingerprint, or too few channels to match one."""
    can_match = "fingerprint" in facts and recording.channels >= facts.get("channels", 0)
    return not can_match and _is_listed(facts, recording)


def _is_another_file_of_theirs(dataset: Facts, recordings: Sequence[Recording]) -> bool:
    """As another exercise is, unless a file that could have matched shows them to be others."""
    if "files" not in dataset or any(_is_listed(dataset, r) for r in recordings):
        return False
    named = (re.fullmatch(dataset["files"], _file(r.source)) for r in recordings)
    return any(match and match[1] in dataset["subjects"] for match in named)


def has_met(provenance: Facts, person: Sequence[Recording]) -> bool:
    """Whether the model or its teacher was pretrained on the person of these recordings."""
    datasets = list(_datasets(provenance))
    texts = {text for dataset in datasets for text in dataset.get("fingerprint", {}).values()}
    return (
        any(_goes_by_name(dataset, r) for dataset in datasets for r in person)
        or any(_is_another_file_of_theirs(dataset, person) for dataset in datasets)
        or Marks(texts).are_in(person)
    )


def _around_bare_hashes(
    calibration: Facts, recordings: Sequence[Recording], spans: Sequence[Spans]
) -> Iterator[np.ndarray]:
    """They are too few to trace a stretch, so each stands for its repetition, or for a long way."""
    found = [np.array([start for start, _ in own], int) for own in spans]
    if sum(map(len, found)) < LEAST_SHARED:
        found = [places[:0] for places in found]
    repetitions = {
        (r.session, number)
        for r, places in zip(recordings, found, strict=True)
        for number in (() if r.repetition is None else r.repetition[places].tolist())
    }
    for r, places in zip(recordings, found, strict=True):
        seen = np.zeros(len(r), bool)
        if r.repetition is not None:
            seen = np.isin(r.repetition, [n for s, n in repetitions if s == r.session and n >= 0])
            places = places[r.repetition[places] == NO_LABEL]
        apart = calibration.get("seconds", 0) / _BARE_HASHES * r.rate
        if len(places) > 1:  # `seconds` does not count later sessions
            apart = max(apart, np.median(np.diff(places)))
        reach = round(_BARE_REACH * apart)
        for place in places.tolist():
            seen[max(place - reach, 0) : place + reach + 1] = True
        yield seen


def _by_name(facts: Facts, recording: Recording, is_alone: bool) -> np.ndarray | bool | None:
    """Which samples of a file of that name were learnt from; None if nothing tells."""
    split = facts.get("split", {})
    learnt = [*(split.get("train") or ()), *(split.get("val") or ())]
    if split.get("by") == "repetition" and recording.repetition is not None:
        return np.isin(recording.repetition, learnt)
    if split.get("by") in ("subject", "session"):
        return True  # only the files that trained are listed
    is_whole = is_alone and not recording.first_sample
    return True if is_whole and recording.seconds >= facts.get("seconds", 0) else None


def _found(marks: Marks, recording: Recording, channel_names: Sequence[str] | None) -> Spans:
    """In all of its channels, and in those alone that the model reads."""
    spans, order = marks.found_in(recording), column_order(recording.channel_names, channel_names)
    if order is not None and len(order) < recording.channels:
        spans += marks.found_in(recording.select(channels=order))
    return spans


def seen_samples(
    provenance: Facts, recordings: Sequence[Recording], channel_names: Sequence[str] | None = None
) -> tuple[list[np.ndarray], list[str]]:
    """Whether each sample of one person was learnt from, and the files of which nothing tells."""
    datasets = list(_datasets(provenance))
    calibrations = [stage["calibration"] for stage in _stages(provenance) if "calibration" in stage]
    texts = {d["fingerprint"]["learnt"] for d in datasets if "fingerprint" in d}
    texts |= {t for c in calibrations for t in c.get("fingerprint", ()) if isinstance(t, str)}
    marks, masks, doubtful = Marks(texts), [], []
    sources = [recording.source for recording in recordings]
    for recording in recordings:
        masks.append(seen := np.zeros(len(recording), bool))
        for start, stop in _found(marks, recording, channel_names):
            seen[start:stop] = True
        for facts in (f for f in (*datasets, *calibrations) if _goes_by_name(f, recording)):
            if (known := _by_name(facts, recording, sources.count(recording.source) == 1)) is None:
                doubtful.append(recording.source)
            else:
                seen |= known
    for calibration in calibrations:
        if bare := [h for h in calibration.get("fingerprint", ()) if not isinstance(h, str)]:
            marks = Marks(hashes=bare)
            spans = [_found(marks, r, channel_names) for r in recordings]
            around = _around_bare_hashes(calibration, recordings, spans)
            masks = [seen | more for seen, more in zip(masks, around, strict=True)]
    return masks, list(dict.fromkeys(doubtful))


def unseen(
    provenance: Facts, person: Sequence[Recording], channel_names: Sequence[str] | None = None
) -> tuple[list[Recording], list[str]]:
    """The stretches that the model has not learnt from, and sentences on what is left out."""
    masks, doubtful = seen_samples(provenance, person, channel_names)
    cautions = [
        f"The model learnt from a file named {first_few(doubtful, 3)}, and does not say from which "
        "part of it. Make sure that this is another part."
    ] * bool(doubtful)
    touched = [r.source for r, seen in zip(person, masks, strict=True) if seen.any()]
    if not touched:
        return list(person), cautions
    stretches = [
        recording[start:stop]
        for recording, seen in zip(person, masks, strict=True)
        for start, stop in runs(seen)
        if not seen[start]
    ]
    given, left = (sum(r.seconds for r in part) for part in (person, stretches))
    # Flat signal gets no marks, so it remains whether it was seen or not.
    if left < _SHORTEST_REMAINDER or not any(map(has_marks, stretches)):
        stretches, left = [], 0
    files = first_few(list(dict.fromkeys(touched)), 3)
    return stretches, [
        *cautions,
        f"{files}: {given - left:.1f} s of {given:.1f} s are left out of the scores, since the "
        "model was trained, calibrated, validated or adapted on them.",
    ]


class NothingUnseen(EmgzooError):
    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> "NothingUnseen":
        return cls(
            f"{recordings[0].source}: nothing is left to score, since the model was trained, "
            "calibrated, validated or adapted on all of this signal; test on other repetitions or "
            f"files, or give {WAY_OUT} for scores that are too high"
        )


def not_new(subjects: Sequence[str], model: str) -> EmgzooError:
    who = "subjects {} are" if len(subjects) > 1 else "subject {} is"
    return EmgzooError(
        f"{who.format(first_few(subjects, 20))} not new, since {model} was pretrained on them; "
        "choose other subjects, or pretrain without them in a study with folds (docs/studies.md), "
        f"or give {WAY_OUT} for scores that may be too high"
    )
