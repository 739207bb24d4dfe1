"""Decode forearm EMG into finger angles, gestures and force."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emgzoo.errors import EmgzooError, EmgzooWarning
from emgzoo.version import __version__

if TYPE_CHECKING:
    from emgzoo.architectures import list_architectures
    from emgzoo.data.simulator import simulate
    from emgzoo.live.exported import load_exported
    from emgzoo.online.run import run_live
    from emgzoo.online.sources.choosing import list_sources
    from emgzoo.readers import read, read_all
    from emgzoo.recording import Prediction, Recording
    from emgzoo.study.scoring import score
    from emgzoo.training.adapt import adapt
    from emgzoo.training.finetune import finetune
    from emgzoo.zoo.registry import list_models, load

# Resolved on first use, so that importing emgzoo loads neither torch nor numpy.
_HOMES = {
    "Prediction": "recording",
    "Recording": "recording",
    "adapt": "training.adapt",
    "finetune": "training.finetune",
    "list_architectures": "architectures",
    "list_models": "zoo.registry",
    "list_sources": "online.sources.choosing",
    "load": "zoo.registry",
    "load_exported": "live.exported",
    "read": "readers",
    "read_all": "readers",
    "run_live": "online.run",
    "score": "study.scoring",
    "simulate": "data.simulator",
}

__all__ = [
    "EmgzooError",
    "EmgzooWarning",
    "Prediction",
    "Recording",
    "__version__",
    "adapt",
    "finetune",
    "list_architectures",
    "list_models",
    "list_sources",
    "load",
    "load_exported",
    "read",
    "read_all",
    "run_live",
    "score",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emgzoo' has no attribute {name!r}")
    return getattr(import_module(f"emgzoo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
