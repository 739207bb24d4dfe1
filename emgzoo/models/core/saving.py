"""A saved model: one safetensors file with JSON metadata. Loading runs nothing from the file."""

import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from emgzoo.adaptation.memory import Memory
from emgzoo.architectures import architecture_class
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import EmgzooError
from emgzoo.files import PathLike, write_bytes
from emgzoo.formats import METADATA_KEY, MODEL
from emgzoo.model_header import read_model_header

# Each of these costs time to build even without its weights.
_COUNTS = ("layers", "decoders", "bins")
_MOST_REPEATS = 256
_MEMORY = "memory."  # starts the names of the tensors that are no part of the network


def save_model(model: Any, path: PathLike) -> None:
    header = MODEL.header() | {
        "architecture": model.architecture,
        "hyperparameters": {k: v for k, v in model.hparams.items() if not k.startswith("_")},
        "pipeline": model.pipeline and model.pipeline.to_plain(),
        "provenance": model.provenance,
    }
    tensors = {name: t.detach().cpu().contiguous() for name, t in model.state_dict().items()}
    remembered = model.memory.to_arrays() if model.memory else {}
    tensors |= {
        _MEMORY + name: torch.tensor(array).contiguous() for name, array in remembered.items()
    }
    write_bytes(path, safetensors.torch.save(tensors, {METADATA_KEY: json.dumps(header)}))


def _check_counts(hyperparameters: dict[str, Any]) -> None:
    for name, value in hyperparameters.items():
        count = len(value) if isinstance(value, list) else value if name in _COUNTS else 0
        if count > _MOST_REPEATS:
            raise ValueError(f"it claims {count} {name}")


def _check_tensors(expected: dict[str, torch.Tensor], found: dict[str, torch.Tensor]) -> None:
    if differing := sorted(expected.keys() ^ found.keys()):
        raise ValueError(f"{len(differing)} tensors are missing or extra, such as {differing[0]}")
    for name, tensor in found.items():
        # A tensor that starts out with no rows, such as a calibration, may have any number.
        fixed = slice(1 if expected[name].shape[:1] == (0,) else 0, None)
        if tensor.shape[fixed] != expected[name].shape[fixed]:
            raise ValueError(f"{name} has shape {tuple(tensor.shape)}")
        if not tensor.isfinite().all():
            raise ValueError(f"{name} holds NaN or infinite values")


def load_model(path: Path) -> Any:
    header = read_model_header(path)
    with MODEL.reading(path), torch.random.fork_rng(devices=[]):
        architecture = architecture_class(header["architecture"])
        hyperparameters = header["hyperparameters"]
        _check_counts(hyperparameters)
        tensors = safetensors.torch.load(path.read_bytes())
        names = [name for name in tensors if name.startswith(_MEMORY)]
        remembered = {name.removeprefix(_MEMORY): tensors.pop(name).numpy() for name in names}
        with torch.device("meta"):  # so that sizes in the metadata allocate nothing unchecked
            _check_tensors(architecture(**hyperparameters).state_dict(), tensors)
        model = architecture(**hyperparameters)
        model.load_state_dict(tensors, strict=True)
        model.provenance = dict(header["provenance"])
        if header["pipeline"]:
            pipeline = Pipeline.from_plain(header["pipeline"])
            sizes = {name: len(target) for name, target in pipeline.targets.items()}
            fitted = (pipeline.front_end, pipeline.equipment.channels, sizes)
            if fitted != (model.front_end, model.channels, model.outputs):
                raise EmgzooError("its front end does not match its network; get the file again")
            model.pipeline = pipeline
            model.memory = Memory.from_arrays(remembered, pipeline) if remembered else None
    return model.eval()
