"""The one rule for where `finetune`, `adapt`, `evaluate` and a study do their work."""

from typing import Any

import torch

from emgzoo.data.tensors import CPU
from emgzoo.errors import EmgzooError

Device = str | torch.device | None
_GPU = "cuda"


def _working(name: str | torch.device) -> torch.device | None:
    """With its number. A GPU may be in sight and yet be taken, or too old for this torch."""
    try:
        one = torch.ones(1, device=CPU).to(name)
        return one.device if (one + one).item() else None
    except (AssertionError, ImportError, RuntimeError, TypeError):
        return None


def choose_device(asked: Device, now: torch.device = CPU, takes_steps: bool = True) -> torch.device:
    """The one asked for; else the GPU that a model is on `now`; else one for gradient steps alone.

    A closed form is solved sooner than a GPU starts. This starts CUDA, so don't fork afterwards.
    """
    if asked is not None:
        if device := _working(asked):
            return device
        raise EmgzooError(
            f"the device '{asked}' is not available; use cpu, or one that emgzoo doctor lists"
        )
    if now != CPU:
        return now
    return (takes_steps and torch.cuda.is_available() and _working(_GPU)) or CPU


def on_device(model: Any, asked: Device, takes_steps: bool = True) -> Any:
    """The model, or a copy of it, in float32 and where the work should be done."""
    device = choose_device(asked, model.device, takes_steps and not model.has_closed_form)
    if next(model.parameters()).dtype in (torch.float64, torch.float16, torch.bfloat16):
        return model.copy().float().to(device)
    return model if device == model.device else model.copy().to(device)


def trainer_keys(device: str | torch.device) -> dict[str, Any]:
    """The `trainer` keys of a recipe that runs on this device alone."""
    device = torch.device(device)
    is_numbered = device.index is not None and device.type == "cuda"
    return {"accelerator": device.type, "devices": [device.index] if is_numbered else 1}
