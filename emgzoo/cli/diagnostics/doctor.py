"""Checks of the computer that emgzoo runs on. Each returns what it found, or raises."""

import platform
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import metadata
from typing import Any
from uuid import uuid4

import numpy as np
import torch

from emgzoo.calibration.finetune import finetune
from emgzoo.cli.publishing.publish import reference_output
from emgzoo.data.cache.store import cache_folder
from emgzoo.data.frames import FrameTable
from emgzoo.data.simulator import simulate
from emgzoo.data.windows import Windows
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.scoring import score
from emgzoo.models.core.optimising import make_adam
from emgzoo.models.zoo import entries, load
from emgzoo.storage.files import write_text
from emgzoo.storage.locks import locked
from emgzoo.training.launch import detect_launch
from emgzoo.training.precision import device_type, fastest_precision
from emgzoo.version import __version__

_PACKAGES = ("torch", "lightning", "numpy", "h5py", "onnxruntime")
_DECODERS = ("metakernel", "metakernel-gesture", "sbert-ohem", "fit", "lstm")
_TRAINED, _STEPS = ("sbert-ohem", "fit", "lstm"), 4
_TUNING_STEPS, _LEAST_R = 10, 0.8
_HALVES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}
_TOLERANCE, _HALF_TOLERANCE = 0.02, 0.1
_TRY_THE_LOCK = """
import pathlib, sys
from emgzoo.storage.locks import Busy, locked
try:
    with locked(pathlib.Path(sys.argv[1]), 0): print("taken")
except Busy: print("refused")
"""


def versions() -> str:
    found = [f"emgzoo {__version__}", f"Python {platform.python_version()} on {platform.system()}"]
    for name in _PACKAGES:
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            found.append(f"no {name}")
    return ", ".join(found)


def devices_present() -> list[str]:
    gpus = [f"cuda:{number}" for number in range(torch.cuda.device_count())]
    return ["cpu", *gpus, *["mps"] * torch.backends.mps.is_available()]


def describe(device: torch.device) -> str:
    precision = f"trainer.precision: auto gives {fastest_precision(device.type)}"
    if device.type == "cpu":
        build = f"CUDA {torch.version.cuda}" if torch.version.cuda else "no CUDA"
        return f"{torch.get_num_threads()} threads; {precision}. This torch was built with {build}"
    torch.ones(2, device=device).sum().item()  # fails if this build has no kernels for the GPU
    if device.type != "cuda":
        return precision
    card = torch.cuda.get_device_properties(device)
    return f"{card.name}, {card.total_memory / 1e9:.0f} GB; {precision}"


def launcher() -> str:
    launch = detect_launch(device_type())
    return f"{launch}; {launch.caution}" if launch.caution else str(launch)


def locks(given: str | None) -> str:
    probe = cache_folder(given) / f"doctor-{uuid4().hex}"
    with locked(probe):
        write_text(probe, "")
        probe.unlink()
        command = [sys.executable, "-c", _TRY_THE_LOCK, str(probe)]
        answer = subprocess.run(command, capture_output=True, encoding="utf-8").stdout.strip()
    if answer != "refused":
        raise EmgzooError(f"{probe.parent}: a lock did not keep a second process out")
    return f"{probe.parent} is writable, and a lock there keeps a second process out"


def decoding(device: torch.device) -> str:
    """Against the outputs that were recorded on a CPU when each model was published."""
    worst = 0.0
    for name in _DECODERS:
        output = reference_output(load(name).to(device))
        for field, expected in entries()[name]["reference_output"].items():
            gap = np.abs(np.subtract(output[field], expected)).max() / np.abs(expected).max()
            if not gap <= _TOLERANCE:
                raise EmgzooError(f"{name}'s {field} is {gap:.1%} off its recorded output")
            worst = max(worst, gap)
    return (
        f"{len(_DECODERS)} models calibrate or decode within {worst:.2%} of their recorded outputs"
    )


@cache
def _losses(name: str, device: torch.device, half: torch.dtype | None) -> np.ndarray:
    model = load(name).to(device).train()
    table = FrameTable.in_memory([simulate(repetitions=1)], model.front_end, model.outputs)
    batch = (
        Windows(table, table.fit_pipeline(model.front_end))
        .to(device)
        .batch(table.window_ends[::16])
    )
    optimizer, losses = make_adam(model.parameters(), 1e-4, 0.0), []
    for _ in range(_STEPS):
        with torch.autocast(device.type, half, enabled=half is not None):
            loss = model.loss(batch)
        loss.backward()
        optimizer.step()
        optimizer.zero_grad()
        losses.append(loss.item())
    return np.array(losses)


def training(device: torch.device) -> str:
    """In float32, and in the precision that `auto` would choose."""
    cpu, fastest, said = torch.device("cpu"), fastest_precision(device.type), []
    for precision in dict.fromkeys(("32-true", fastest)):
        half, worst = _HALVES.get(precision), 0.0
        for name in _TRAINED:
            ours, theirs = _losses(name, device, half), _losses(name, cpu, None)
            gap = np.abs(ours / theirs - 1).max()
            if not gap <= (_HALF_TOLERANCE if half else _TOLERANCE):
                raise EmgzooError(f"{name}'s loss in {precision} is {gap:.1%} off the CPU's")
            if not ours[-1] < ours[0]:
                raise EmgzooError(f"{name}'s loss does not fall in {precision}")
            worst = max(worst, gap)
        if half or device != cpu:
            said.append(f"; in {precision} it is within {worst:.2%} of float32 on the CPU")
    return f"the loss of {len(_TRAINED)} networks falls" + "".join(said)


def fine_tuning(device: torch.device) -> str:
    """Through a Trainer, with all that happens round its steps."""
    person = simulate(movements=2, repetitions=2)
    first, second = (person.select(repetitions=[number]) for number in (1, 2))
    options: dict[str, Any] = {"steps": _TUNING_STEPS, "distil": False, "progress": False}
    r = score(finetune(load("tcn"), first, device=device, **options), second)["r"]
    if not r >= _LEAST_R:
        raise EmgzooError(f"tcn reaches an r of only {r:.2f} on a simulated person")
    return f"tcn reaches an r of {r:.2f} on a simulated person"


def checks(devices: Sequence[str], cache: str | None) -> dict[str, Callable[[], str]]:
    """By their topics."""
    found: dict[str, Callable[[], str]] = {"Versions": versions, "Launcher": launcher}
    found["Cache"] = partial(locks, cache)
    for name in devices or devices_present():
        found[name] = partial(describe, device := torch.device(name))
        for topic, check in (
            ("decoding", decoding),
            ("training", training),
            ("finetune", fine_tuning),
        ):
            found[f"{name}, {topic}"] = partial(check, device)
    return found
