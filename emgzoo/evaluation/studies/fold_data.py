"""The data that a fold pretrains on: nobody of the fold, and a split that the data can fill."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from emgzoo.data.cache.store import digest
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.data.fingerprint import Marks, fingerprint
from emgzoo.data.mix import Mixed
from emgzoo.data.splits import PARTS
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.studies.folds import SPLITTING
from emgzoo.evaluation.studies.study import Pretraining
from emgzoo.storage.ids import Ids
from emgzoo.training.recipe import instantiate

# Any data can be split so, and most of it then trains.
_IN_TIME = {"split": "time", "test_share": 0.1}


def datamodule_of(data: dict[str, Any], source: object) -> RecordingsDataModule:
    # Any model will do: only the DataModule's selection and split are used.
    return instantiate({"model": {"class_path": "lstm"}, "data": data}, source).datamodule


def _unsplit(data: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in SPLITTING} | _IN_TIME


def _listed(ids: Any) -> list[Any]:
    return ids if isinstance(ids, list) else [] if ids is None else [ids]


def _split_to_fit(data: dict[str, Any], source: object) -> dict[str, Any]:
    """The recipe's own split, if the data has all the repetitions or sessions that it names."""
    if data.get("split") == "subject":
        ids = Ids(data["subjects"])
        for part in (part for part in PARTS if data.get(part)):
            left = [s for s in ids.all_meant_by(_listed(data[part])) if s in data["subjects"]]
            data = data | {part: left or None}
    module = datamodule_of(data, source)
    with suppress(EmgzooError):
        module.setup()
        found = {part: getattr(module.split, part) or () for part in PARTS}
        if all(len(found[part]) >= len(_listed(data.get(part))) for part in PARTS):
            return data
    return _unsplit(data)


def _opened(entry: dict[str, Any], own: RecordingsDataModule) -> RecordingsDataModule | None:
    """All of the dataset that an entry of `mix` selects. None if it may be missing, and is."""
    keys = {key: value for key, value in _unsplit(entry["data"]).items() if key != "episodes"}
    return own._mix._open(Mixed(keys, optional=bool(entry.get("optional"))))


def _people_in(
    other: RecordingsDataModule, people: list[str], own: RecordingsDataModule
) -> set[str | None]:
    """Nothing says whether two folders have the same people, so an id or a signal is enough."""
    theirs = ([r for r in own.recordings if r.description["subject"] == p] for p in people)
    marks = Marks(text for person in theirs for text in fingerprint([r.load() for r in person]))
    found = set()
    for cached in other.recordings:
        subject, recording = cached.description["subject"], cached.load()
        is_named = any(Ids([person]).meant_by(subject) == person for person in people)
        if is_named or marks.are_in([recording]):
            found.add(subject)
    return found


def _mix_without(
    people: list[str], mix: list[dict[str, Any]], own: RecordingsDataModule
) -> Iterator[dict[str, Any]]:
    for entry in mix:
        keys = {k: v for k, v in (entry.get("data") or {}).items() if (k, v) != ("subjects", None)}
        present: set[Any] = set(
            own.offered_ids["subject"].all_meant_by(_listed(keys.get("subjects")))
        )
        met: set[Any] = present & set(people)
        if "root" in keys:
            if not (other := _opened(entry, own)):
                continue
            present = {cached.description["subject"] for cached in other.recordings}
            met = _people_in(other, people, own)
        if not met:
            yield entry | {"data": keys}
        elif left := sorted(present - met - {None}):
            yield entry | {"data": keys | {"subjects": left}}


def _of_everyone(pretraining: Pretraining) -> dict[str, Any]:
    data = pretraining.data
    return _unsplit(data) | {"subjects": sorted({*data["subjects"], *pretraining.fold.people})}


def _set_up(data: dict[str, Any], source: object) -> RecordingsDataModule:
    (module := datamodule_of(data | {"mix": None}, source)).setup()
    return module


def require_data(stages: list[Pretraining]) -> None:
    """Each person and each dataset that these will need must be there."""
    for stage in {digest(_of_everyone(stage)): stage for stage in stages}.values():
        try:
            module = _set_up(data := _of_everyone(stage), stage)
            for entry in data.get("mix") or ():
                if "root" in (entry.get("data") or {}):
                    _opened(entry, module)
        except EmgzooError as error:
            raise EmgzooError(f"{stage.label}: {error}") from error


def data_for(pretraining: Pretraining) -> dict[str, Any]:
    """The data section of its recipe. Only the data can say that 1 and 01 are one person."""
    data, people = pretraining.data, pretraining.fold.people
    module = _set_up(_of_everyone(pretraining), pretraining)
    ids = module.offered_ids["subject"]
    held_out = ids.all_meant_by(people)
    others = [subject for subject in ids.all_meant_by(data["subjects"]) if subject not in held_out]
    if not others:
        raise EmgzooError("nobody outside the fold is left to pretrain on; list more subjects")
    mix = list(_mix_without(held_out, data.get("mix") or [], module))
    return _split_to_fit(data | {"subjects": others, "mix": mix or None}, pretraining)
