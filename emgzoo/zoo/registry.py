"""Find a model by name or by path. Listing them does not import torch."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emgzoo.errors import EmgzooError, unknown
from emgzoo.storage.files import MODEL_FILE, PathLike, bundled, read_json
from emgzoo.zoo import hub

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

REGISTRY_FILE = "registry.json"


def entries() -> dict[str, dict[str, Any]]:
    return read_json(bundled("checkpoints") / REGISTRY_FILE)


def list_models() -> list[str]:
    """List the pretrained checkpoints.

    Returns:
        The names that `load` takes.

    Example:
        >>> "sbert-ohem" in emgzoo.list_models()
        True
    """
    return list(entries())


def card(name: str) -> str:
    """The model card, in Markdown."""
    if name not in entries():
        raise unknown("model", name, entries())
    return (bundled("checkpoints") / f"{name}.md").read_text(encoding="utf-8")


def locate(model: PathLike) -> Path:
    """The file behind a name or a path. A name wins, so a stray file can't stand in for it."""
    registered = entries()
    if isinstance(model, str) and model in registered:
        path = bundled("checkpoints") / f"{model}.safetensors"
        content = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(content).hexdigest() != registered[model]["sha256"]:
            raise EmgzooError(f"{path}: damaged, since its SHA-256 is wrong; reinstall emgzoo")
        return path
    path = Path(model).expanduser()
    if path.is_dir() and (path / MODEL_FILE).is_file():
        return path / MODEL_FILE
    if path.is_file():
        return path
    if isinstance(model, str) and model.startswith(hub.PREFIX):
        return hub.download(model)
    if path.suffix or len(path.parts) > 1:
        raise EmgzooError(f"{path}: no such file; give a saved model, or see emgzoo models")
    raise unknown("model", model, registered)


def load(model: PathLike) -> "Decoder":
    """Open a model. Nothing in its file is ever run or imported.

    Args:
        model: A name from `list_models()`, a saved model, a run's folder, or
            "hf:owner/name@revision" for one on the Hugging Face Hub, which needs the extra `hub`.

    Returns:
        A LightningModule in eval mode, on the CPU.

    Example:
        >>> emgzoo.load("metakernel")
        MetaKernel(angles; trained on 15 people; needs finetune)
    """
    path = locate(model)
    from emgzoo.models.core.saving import load_model

    return load_model(path)
