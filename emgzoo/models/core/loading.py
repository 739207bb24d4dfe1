"""Open a saved model or a Trainer's checkpoint. Nothing from its file is run or imported."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import safetensors.torch
import torch
from torch import Tensor

from emgzoo.adaptation.memory import Memory
from emgzoo.dsp.front_end import OUTPUT_SETTINGS
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError, first_few, warn_user
from emgzoo.inference.torch_settings import OwnRandomNumbers, float32_defaults
from emgzoo.models.core.resizing import (
    arguments_of,
    is_sized_for,
    plain_names,
    set_step,
    transfer_weights,
)
from emgzoo.models.registry import architecture_class, build, find_architecture, own_name
from emgzoo.storage import migrations
from emgzoo.storage.limits import check_limit
from emgzoo.storage.model_header import read_model_header
from emgzoo.storage.versions import CHECKPOINT, METADATA_KEY, MODEL, open_checkpoint

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

# Each of these costs time to build even without its weights.
_COUNTS = ("layers", "decoders", "bins")
_MOST_REPEATS = 256
MEMORY = "memory"  # of the calibration, which is stored beside the network's tensors


def _check_counts(hyperparameters: dict[str, Any]) -> None:
    for name, value in hyperparameters.items():
        count = len(value) if isinstance(value, list) else value if name in _COUNTS else 0
        if count > _MOST_REPEATS:
            raise ValueError(f"it claims {count} {name}")


def _check_tensors(expected: dict[str, Tensor], found: dict[str, Tensor]) -> None:
    if differing := sorted(expected.keys() ^ found.keys()):
        raise ValueError(f"{len(differing)} tensors are missing or extra, such as {differing[0]}")
    for name, tensor in found.items():
        # A tensor that starts out with no rows, such as a calibration, may have any number.
        fixed = slice(1 if expected[name].shape[:1] == (0,) else 0, None)
        if tensor.shape[fixed] != expected[name].shape[fixed]:
            raise ValueError(f"{name} has shape {tuple(tensor.shape)}")
        if not tensor.isfinite().all():
            raise ValueError(f"{name} holds NaN or infinite values")


def _class_of(header: dict[str, Any], path: Path, known: type | None) -> Any:
    """A subclass that was saved unregistered has its parent's name, and may be registered now."""
    if known and own_name(known) in (header["architecture"], header.get("subclass")):
        return known
    named = architecture_class(header["architecture"])
    if "subclass" not in header:
        return named
    found = find_architecture(str(header["subclass"]))
    if found and issubclass(found, named):
        return found
    raise EmgzooError(
        f"{path}: was saved by the subclass '{header['subclass']}', whose outputs may differ from "
        f"a plain {named.architecture} model's; open it with that class's from_pretrained, or "
        "register the class first with emgzoo.register_architecture"
    )


def read_checkpoint(path: Path) -> dict[str, Any]:
    with CHECKPOINT.reading(path):
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        open_checkpoint(checkpoint, path)
    return checkpoint


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Tensor], dict[str, Tensor]]:
    """The header, the state dict and the memory."""
    if path.suffix == ".ckpt":
        check_limit("model_bytes", path.stat().st_size, path)
        checkpoint = read_checkpoint(path)
        header = checkpoint[METADATA_KEY] | {"hyperparameters": checkpoint["hyper_parameters"]}
        return header, plain_names(checkpoint["state_dict"]), checkpoint.get(MEMORY, {})
    header = read_model_header(path)
    tensors = safetensors.torch.load(path.read_bytes())
    migrations.tensors(tensors, header["format_version"])
    names = [name for name in tensors if name.startswith(f"{MEMORY}.")]
    memory = {name.partition(".")[2]: tensors.pop(name) for name in names}
    return header, tensors, memory


def read_weights(path: Path) -> dict[str, Tensor]:
    """The state dict alone, for a program that already has the model."""
    with MODEL.reading(path):
        return _read(path)[1]


def _remember(model: "Decoder", tensors: dict[str, Tensor]) -> None:
    if tensors and model.pipeline:
        arrays = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
        model.memory = Memory.from_arrays(arrays, model.pipeline)


def assembled(architecture: type, header: dict[str, Any], weights: dict[str, Tensor]) -> "Decoder":
    arguments = {k: v for k, v in header["hyperparameters"].items() if not k.startswith("_")}
    _check_counts(arguments)
    with OwnRandomNumbers(), torch.device("meta"):  # so that unchecked sizes allocate nothing
        outline = build(architecture, arguments)
    _check_tensors(outline.state_dict(), weights)
    with OwnRandomNumbers():
        model = build(architecture, arguments)
    model.load_state_dict(weights, strict=True)
    model.provenance = dict(header["provenance"])
    if header["pipeline"]:
        model.pipeline = pipeline = Pipeline.from_plain(header["pipeline"])
        if pipeline.front_end != model.front_end or not is_sized_for(model, pipeline):
            raise EmgzooError("its front end does not match its network; get the file again")
    return model.eval()


@float32_defaults()
def load_model(path: Path, known: type | None = None) -> "Decoder":
    """`known` is a class that need not be registered to open its own files."""
    with MODEL.reading(path):
        header, weights, memory = _read(path)
        model = assembled(_class_of(header, path, known), header, weights)
        _remember(model, memory)
        if model.memory and model.pipeline and (parts := header.get("fit_to_memory")):
            fitted = model.memory.summarised_in(model.pipeline)
            model.pipeline = replace(model.pipeline, **{p: getattr(fitted, p) for p in parts})
    return model


def restore_from_checkpoint(model: "Decoder", checkpoint: dict[str, Any]) -> None:
    """All but the weights, which Lightning loads next."""
    header = open_checkpoint(checkpoint, "the checkpoint")
    if header["architecture"] != model.architecture:
        raise EmgzooError(
            f"the checkpoint is of a {header['architecture']} model, not {model.architecture}; "
            "use it with the recipe that made it"
        )
    if header["pipeline"]:
        pipeline = Pipeline.from_plain(header["pipeline"])
        set_step(model, pipeline.front_end)
        model.set_pipeline(pipeline)
    _remember(model, checkpoint.get(MEMORY, {}))
    model.provenance = header["provenance"]


def start_from(model: "Decoder", source: "Decoder") -> set[str]:
    """Give a new model the weights that fit, and the fitted front end if that does too.

    Returns the weights that stay untrained.
    """
    if pipeline := source.pipeline:
        smoothed = {name: getattr(model.front_end, name) for name in OUTPUT_SETTINGS}
        reads_alike = replace(source.front_end, **smoothed) == model.front_end
        if reads_alike and is_sized_for(model, pipeline):
            model.pipeline = replace(pipeline, front_end=model.front_end)
    if source.naming and source.channels == model.channels:
        model.trained_on = source.naming
    return transfer_weights(source.state_dict(), source.channels, source.naming, model)


def take_whole(model: "Decoder", source: "Decoder", where: object) -> "Decoder":
    """The new model as a stand-in for `source`, all of whose weights must keep their shapes."""
    theirs, ours, name = source.state_dict(), model.state_dict(), model._get_name()
    remedy = "keep the sizes and the names of its layers, or train this model from scratch"
    # A tensor that starts out with no rows holds a calibration, and may have any number.
    for key in sorted(key for key in theirs.keys() & ours.keys() if ours[key].numel()):
        if theirs[key].shape != ours[key].shape:
            raise EmgzooError(
                f"the weights of {where} don't fit {name}: {key} is {tuple(theirs[key].shape)} "
                f"there and {tuple(ours[key].shape)} here; {remedy}"
            )
    lost = [key for key in theirs if key not in ours]
    if len(lost) > len(theirs) / 2:
        raise EmgzooError(
            f"the weights of {where} don't fit {name}, which lacks {first_few(lost)}; {remedy}"
        )
    if lost:
        warn_user(f"{name} has no place for {first_few(lost)} of {where}, which go unused")
    if new := sorted(start_from(model, source)):
        warn_user(f"{where} has nothing for {first_few(new)} of {name}, which start untrained")
    model.provenance, model.loaded_from = copy.deepcopy(source.provenance), source.loaded_from
    if model.pipeline:  # with the scalers that it belongs to, a calibration comes along too
        model.load_state_dict(theirs, strict=False)
        model.memory = source.memory
    return model.eval()


@float32_defaults()
def rebuilt_as(
    architecture: type, source: "Decoder", changes: dict[str, Any], where: object
) -> Any:
    if isinstance(source, architecture):
        architecture = source.architecture_class
    arguments = arguments_of(source) | changes
    arguments["front_end"] = source.hparams["front_end"] | (changes.get("front_end") or {})
    try:
        model = build(architecture, arguments)
    except TypeError as error:
        raise EmgzooError(
            f"{architecture.__name__} cannot be built with the arguments of {where} ({error}); "
            f"check them, or use a class that builds on {source._get_name()}"
        ) from error
    if "learning_rate" in changes:
        model.pretraining_rate = None
    return take_whole(model, source, where)
