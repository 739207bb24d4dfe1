"""The model that a cell starts from: untrained, or pretrained weights in a class of the user's."""

import hashlib
import json
from pathlib import Path
from typing import Any

from emgzoo.calibration.distillation import TEACHER
from emgzoo.data.cache.store import digest
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.methods import can_be_taught
from emgzoo.evaluation.studies.study import Cell
from emgzoo.evaluation.studies.user_code import model_class
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.loading import take_whole
from emgzoo.models.core.resizing import arguments_of
from emgzoo.models.zoo import entries, load, locate
from emgzoo.storage.versions import MODEL
from emgzoo.training.quiet import quiet_lightning
from emgzoo.training.recipe import Recipe, instantiate, merge

_taught: dict[str, bool] = {}  # since every cell asks, and opening two models is slow


def found_beside(model: str, beside: Path) -> str:
    """A path is looked for beside the study's file first."""
    is_folder = (beside / model).is_dir() and model not in entries()
    return str(beside / model) if (beside / model).is_file() or is_folder else model


def file_key(model: str) -> str:
    return hashlib.sha256(locate(model).read_bytes()).hexdigest()


def as_student(model: Decoder, options: dict[str, Any]) -> Decoder:
    """With the targets that `finetune` is given, on which it depends whether it has a teacher."""
    if options.get("targets"):
        (model := model.copy()).targets = options["targets"]
    return model


def shipped_teacher(cell: Cell) -> str | None:
    """The one that `finetune` would take by itself, if any."""
    options = cell.options
    is_unset = options.get("distil", True) and not options.get("teacher")
    if cell.kind != "finetune" or options.get("from_scratch") or not is_unset:
        return None
    if (key := digest(cell.settings["weights"], cell.code, options.get("targets"))) not in _taught:
        student = as_student(load(cell.target), options)
        _taught[key] = student.learns_from_teacher and can_be_taught(student, load(TEACHER))
    return TEACHER if _taught[key] else None


def untrained(recipe: Recipe, source: object) -> Decoder:
    model_class(recipe["model"].get("class_path"), required=True)
    with quiet_lightning():
        return instantiate(recipe, source).model


def in_own_class(weights: str, settings: dict[str, Any], seed: int = 0) -> Decoder:
    """The pretrained model, built again with the `model` keys of the settings if there are any."""
    changes = settings.get("model") or {}
    # First, since it may be the class that saved the file.
    named = model_class(changes.get("class_path"), required=True)
    source = load(weights)
    if not changes:
        return source
    saved = arguments_of(source)
    if '"class_path":' in json.dumps(saved):  # the parser would import what the file names
        raise MODEL.damaged(weights, "its arguments name a class")
    section = merge(saved | {"class_path": source.architecture}, changes)
    recipe = {"model": section, "data": settings["data"], "seed_everything": seed}
    try:
        model = untrained(recipe, weights)
    except EmgzooError as error:
        if named is None or issubclass(named, type(source)):
            raise
        raise EmgzooError(
            f"{named.__name__} cannot be built with the arguments of {weights} ({error}); build "
            f"it on {type(source).__name__}, or choose weights of its own architecture"
        ) from error
    return take_whole(model, source, weights)
