"""Read a saved model's metadata, without torch."""

from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open

from emgzoo.errors import EmgzooError
from emgzoo.storage.limits import check_limit
from emgzoo.storage.versions import METADATA_KEY, MODEL


def read_model_header(path: Path) -> dict[str, Any]:
    with MODEL.reading(path):
        size = path.stat().st_size
        check_limit("model_bytes", size, path)
        with path.open("rb") as file:
            opening = file.read(9)
        if opening[8:] != b"{":
            raise EmgzooError(f"{path}: not a safetensors file; {MODEL.remedy}")
        check_limit("metadata_bytes", min(int.from_bytes(opening[:8], "little"), size), path)
        try:
            with safe_open(path, "numpy") as file:
                text = (file.metadata() or {}).get(METADATA_KEY)
        except SafetensorError as error:
            raise MODEL.damaged(path, error) from error
    return MODEL.parse(text, path)
