"""Write a model: as one safetensors file with JSON metadata, or into a Trainer's checkpoint."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import safetensors.torch
import torch
from torch import Tensor

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.inference.torch_settings import float32_defaults
from emgzoo.models.core.loading import MEMORY, assembled
from emgzoo.models.core.lora import has_adapters, merge_adapters
from emgzoo.models.core.resizing import arguments_of, plain_names, trial_outputs
from emgzoo.models.registry import architecture_class, is_registered, own_name
from emgzoo.storage.files import PathLike, write_bytes
from emgzoo.storage.versions import CHECKPOINT, METADATA_KEY, MODEL

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

_SAME_OUTPUT = 1e-3  # of scaled values or logits
_REMEDY = "make such changes in the constructor of a registered subclass"


def _hyperparameters(model: "Decoder", path: PathLike) -> dict[str, Any]:
    kept = arguments_of(model)
    for name, value in kept.items():
        try:
            json.dumps(value)
        except TypeError:
            raise EmgzooError(
                f"{path}: cannot hold the argument {name} of {type(model).__name__}, which is a "
                f"{type(value).__name__}; give architectures only numbers, text, lists and dicts"
            ) from None
    return kept


def _described(model: "Decoder") -> dict[str, Any]:
    header = {
        "architecture": model.architecture,
        "pipeline": model.pipeline and model.pipeline.to_plain(),
        "provenance": model.provenance,
    }
    name = own_name(model.architecture_class)
    return header if name == model.architecture else header | {"subclass": name}


def _remembered(model: "Decoder") -> dict[str, Tensor]:
    arrays = model.memory.to_arrays() if model.memory else {}
    return {name: torch.tensor(array).contiguous() for name, array in arrays.items()}


def add_to_checkpoint(model: "Decoder", checkpoint: dict[str, Any]) -> None:
    checkpoint[METADATA_KEY] = CHECKPOINT.header() | _described(model)
    if model.memory:
        checkpoint[MEMORY] = _remembered(model)
    # Torch 2.9's SWALR keeps a function in its state, which weights_only would refuse to load.
    averaging = checkpoint.get("callbacks", {}).get("StochasticWeightAveraging", {})
    for state in (*checkpoint.get("lr_schedulers", ()), averaging.get("scheduler_state") or {}):
        state.pop("anneal_func", None)


def _decode_alike(model: "Decoder", loaded: "Decoder") -> bool:
    """A model that gives other outputs every time cannot be told from another."""
    ours, again = trial_outputs(model), trial_outputs(model)
    theirs = trial_outputs(loaded.to(next(model.parameters())))
    is_random = not all(map(torch.equal, ours.values(), again.values()))
    return is_random or all(x.allclose(theirs[k], atol=_SAME_OUTPUT) for k, x in ours.items())


def _gives_outputs(model: "Decoder") -> bool:
    return bool(model.outputs) and (model.can_decode or not model.has_closed_form)


def _is_as_its_parent(loaded: "Decoder", header: dict[str, Any], tensors: dict) -> bool:
    """As is a subclass that changes only how it is trained."""
    try:
        parent = assembled(architecture_class(loaded.architecture), header, tensors)
    except (TypeError, ValueError):  # it has other arguments or weights
        return False
    return _gives_outputs(loaded) and _decode_alike(loaded, parent)


@float32_defaults()
def save_model(
    model: "Decoder", path: PathLike, weights: Mapping[str, Tensor] | None = None
) -> None:
    """`weights` take the place of its own, as when a callback has averaged them."""
    header = MODEL.header() | _described(model) | {"hyperparameters": _hyperparameters(model, path)}
    if has_adapters(model):
        model = model.copy()
        model.load_state_dict(weights or model.state_dict())
        merge_adapters(model)
        weights = None
    # Copies, since the format refuses tensors that share their memory.
    tensors = {
        name: tensor.to("cpu", copy=True, memory_format=torch.contiguous_format)
        for name, tensor in plain_names(weights or model.state_dict()).items()
    }
    # A file holds weights and the constructor's arguments, and nothing else that was changed.
    try:
        loaded = assembled(model.architecture_class, json.loads(json.dumps(header)), tensors)
    except Exception as error:  # whatever `load` would blame on the file
        remedy = "train it again with a lower learning rate" if "NaN" in str(error) else _REMEDY
        raise EmgzooError(
            f"{path}: not written, since emgzoo.load could not build this {model._get_name()} "
            f"again ({str(error)[:200]}); {remedy}"
        ) from error
    if weights is None and _gives_outputs(model) and not _decode_alike(model, loaded):
        raise EmgzooError(
            f"{path}: not written, since it would load with other outputs, without the layers, "
            f"hooks or settings that were changed in this model; {_REMEDY}"
        )
    if "subclass" in header and _is_as_its_parent(loaded, header, tensors):
        del header["subclass"]
    elif not is_registered(kind := model.architecture_class):
        warn_user(
            f"{kind.__name__} is not registered, so {path} opens only with its from_pretrained; "
            "for emgzoo.load, put @emgzoo.register_architecture above the class"
        )
    tensors |= {f"{MEMORY}.{name}": tensor for name, tensor in _remembered(model).items()}
    write_bytes(path, safetensors.torch.save(tensors, {METADATA_KEY: json.dumps(header)}))
