"""Bring what an earlier release stored up to date as it is opened. No other code knows of that.

Most functions change their argument in place, and may be applied twice. The file stays as it is,
and `format_version` goes on saying which version wrote it. Runs and study results are matched
against today's settings and data, which are passed in from the layers above.
"""

import glob
import json
import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

Stored = dict[str, Any]

_FITTED_TO_MEMORY = ("efforts", "sizes", "ranges")
_METAKERNEL_NAMES = {"wearer": "channel_stats", "distrust": "sample_weights"}
# The hash of each checkpoint of release 1.2 that has been replaced. Results are named by it.
_REPLACED = {"metakernel": "20bcd163751612a7e5b4a8c7008498f61f4519fdbe7b064bcd6b8c5f9c229d35"}
# Up to release 1.1, these ids became numbers, which often still named the right person.
_BY_YAML = re.compile(r"0+[0-7]")  # 08 stayed text, and 010 became another person, 8
_BY_RECIPE_PARSER = re.compile(r"[0-9]+")
_FRACTION = re.compile(r"(0|[1-9][0-9]*)\.([0-9]*[1-9]|0)")


def _fill(stored: Stored, **defaults: Any) -> None:
    stored.update(defaults | stored)


def pipeline(header: Stored) -> None:
    """Versions 2 and 3 of models, exports and checkpoints added parts that a pipeline may lack."""
    if header["format_version"] <= 3 and header["pipeline"]:
        _fill(header["pipeline"], **dict.fromkeys(("repair", "realignment", *_FITTED_TO_MEMORY)))
    if sizes := _sizes_without_signs(header):  # wide enough for any of the pretraining people
        _fill(sizes, peak=2 * sizes["loud"], even=sizes["loud"] / 5, cliff=0.0, foreign=1.0)


def _sizes_without_signs(header: Stored) -> Stored | None:
    """Up to release 1.2, they held only two numbers."""
    sizes = header["pipeline"] and header["pipeline"].get("sizes")
    return sizes if sizes and "cliff" not in sizes else None


def whole_decoder(header: Stored) -> None:
    """The first ones had no state that outlasts a gap."""
    _fill(header, lasting=[0, 0])
    pipeline(header)


def model(header: Stored) -> None:
    """`fit_to_memory` names the parts that the loader is to fit, since that takes the frames."""
    if header["format_version"] <= 3 and (parts := header["pipeline"]) and "ranges" not in parts:
        header["fit_to_memory"] = [name for name in _FITTED_TO_MEMORY if not parts.get(name)]
    if _sizes_without_signs(header):
        header["fit_to_memory"] = [*header.get("fit_to_memory", ()), "sizes"]
    pipeline(header)


def tensors(stored: Stored, version: int) -> None:
    """Of a saved model or a training checkpoint."""
    if version <= 3 and "memory.stretch" in stored:
        _fill(stored, **{"memory.later_rows": stored["memory.stretch"].new_zeros(1)})
    if version <= 3 and "wearer.traits" in stored:  # a MetaKernel, under any subclass's name
        for name in list(stored):
            layer, dot, rest = name.partition(".")
            stored[_METAKERNEL_NAMES.get(layer, layer) + dot + rest] = stored.pop(name)


def checkpoint(stored: Stored, version: int) -> None:
    tensors(stored["state_dict"], version)
    if version <= 2 and (kept := stored.get("callbacks", {}).get("KeepResults")):
        _fill(kept, paused=False, stopped_early=False, ranks=1, data=None, epoch_so_far=[0, 0, 0])


def cache(header: Stored) -> None:
    """The first releases did not note what a file was made from, so it may be the only copy."""
    if header.get("content") == "recordings":
        _fill(header, sources=None)
    else:
        _fill(header, made_from=[])


def prompted_recording(header: Stored) -> None:
    """Version 1 never says whose it is, and version 2 only if that was given."""
    _fill(header, subject=None, session=None)


def _retyped(value: Any, whole: re.Pattern[str] = _BY_YAML) -> Any:
    if isinstance(value, dict):
        return {key: _retyped(item, whole) for key, item in value.items()}
    if isinstance(value, list):
        return [_retyped(item, whole) for item in value]
    if isinstance(value, str) and whole.fullmatch(value):
        return int(value)
    return float(value) if isinstance(value, str) and _FRACTION.fullmatch(value) else value


def _respelt(stored: Any, today: Any) -> Any:
    if isinstance(stored, dict) and isinstance(today, dict):
        return {key: _respelt(value, today.get(key)) for key, value in stored.items()}
    if isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        return list(map(_respelt, stored, today))
    is_same = _retyped(stored, _BY_RECIPE_PARSER) == _retyped(today, _BY_RECIPE_PARSER)
    return today if is_same else stored


def _retyped_key(content: Any) -> str | None:
    """The key that this `Content` then had. None if a number could stand for two of its ids."""
    if any(ids.has_look_alikes for ids in content.data.offered_ids.values()):
        return None
    sources = []
    for source in content.sources:
        for option in ("subject", "session"):
            if (label := getattr(source.options, option)) is not None:
                then = {option: str(_retyped(label))}
                own = then if getattr(source, option) == label else {}
                source = replace(source, options=replace(source.options, **then), **own)
        sources.append(source)
    return content.data.content_key(sources)


def run_notes(notes: Stored, folder: Path, recipe: Stored, content: Any) -> None:
    """Spell them as today's `recipe` and `Content` do, where they mean the same."""
    from emgzoo.storage.plain_yaml import read_yaml, without_objects  # an export needs no YAML

    if "format_version" in notes:
        return
    if "recipe" not in notes:  # of the first releases, whose recipes had bf16 in place of auto
        trainer = notes.setdefault("recipe", read_yaml(folder / "recipe.yaml"))["trainer"]
        if (trainer.get("precision"), recipe["trainer"].get("precision")) == ("bf16-mixed", "auto"):
            trainer["precision"] = "auto"
    notes["recipe"] = json.loads(json.dumps(notes["recipe"]), object_hook=without_objects)
    model = notes["recipe"].get("model", {})
    if model.get("targets") == ["angles"] and recipe["model"].get("targets") is None:
        model["targets"] = None  # which was metakernel's default, and means the same
    logs = sorted(folder.glob("wandb/*run-*-*"))  # whose names alone then held wandb's id
    _fill(notes, data=None, wandb_id=logs[0].name.rpartition("-")[2] if logs else None)
    if not notes.get("ids_are_text") and (not content or (key := _retyped_key(content))):
        notes["recipe"]["data"] = _respelt(notes["recipe"]["data"], recipe["data"])
        if content and notes["data"] == key:
            notes["data"] = content.key


def run_results(results: Stored, folder: Path) -> None:
    """The first release did not note a pause, which `max_time` beside another limit meant."""
    from emgzoo.storage.plain_yaml import read_yaml

    if "finished" not in results:
        file = folder / "recipe.yaml"
        trainer = read_yaml(file)["trainer"] if file.exists() else {}
        limits = {trainer.get("max_epochs"), trainer.get("max_steps")} - {None, -1}
        results["finished"] = not (trainer.get("max_time") and limits)


def study_result(stored: Stored) -> None:
    """The first release did not note where a trace's stretches came from."""
    for trace in stored["result"]["traces"].values():
        seconds = max(trace["time"], default=0.0)
        _fill(trace, pieces=[["its stretches, laid end to end,", 0.0, seconds]])
    _fill(stored, seen_by=None, pretraining=[])


def former_study_file(
    folder: Path, cell: Any, content: Any, subjects: Collection[str]
) -> Path | None:
    """A `Cell`'s result on this `Content`, under a name that an earlier release gave it."""
    keys = [content.key, _retyped_key(content)] if content else []
    then = replace(cell, subject=str(_retyped(cell.subject)), settings=_retyped(cell.settings))
    is_another = None in keys or (then.subject != cell.subject and then.subject in subjects)
    cells = [cell] if is_another else [cell, then]
    if cell.target in _REPLACED:
        cells.append(replace(cell, settings=cell.settings | {"weights": _REPLACED[cell.target]}))
    if keyed := [f for c in cells for f in folder.glob(f"{glob.escape(c.name)}-*.json")]:
        if not content:
            return max(keyed, key=lambda file: file.stat().st_mtime)
        return next((f for f in keyed for key in keys if key and f.stem[-10:] == key[:10]), None)
    for spelt in cells:  # the first release's names covered the data's path, and bf16 for auto
        variants, trainer = [spelt.settings], spelt.settings.get("trainer", {})
        if trainer.get("precision") == "auto":
            variants.append(spelt.settings | {"trainer": trainer | {"precision": "bf16-mixed"}})
        for settings in variants:
            if (file := folder / f"{spelt.named(settings, spelt.target)}.json").exists():
                return file
    return None


def is_of_todays_split(stored: Any, cell: Any, data: Any, versions: list) -> bool:
    """For a study's result whose name covers neither its samples nor its method.

    Release 1.2 split as today's does, and had version 1 of each method. Its readers may have given
    other samples, which shows in the length of what was learnt from.
    """
    if not isinstance(stored, dict) or stored.get("written_by") != "1.2.0" or set(versions) != {1}:
        return False
    seconds = sum((s.stop - s.start) / s.cached.description["rate"] for s in data.segments["train"])
    is_alike = math.isclose(stored.get("result", {}).get("data_seconds", 0), seconds)
    is_alike |= cell.settings.get("next_session") == "fresh"  # which learns from the test's opening
    return is_alike and stored.get("split") == data.describe_split()


OF_HEADER = {
    "saved model": model,
    "ONNX export": pipeline,
    "whole decoder": whole_decoder,
    "training checkpoint": pipeline,
    "cache": cache,
    "prompted recording": prompted_recording,
    "study result": study_result,
}
