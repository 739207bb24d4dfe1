"""Each run has a folder of its own, which it holds locked while it lives."""

import glob
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from emgzoo.data.store import digest
from emgzoo.errors import EmgzooError
from emgzoo.files import new_folder, remove_partials, write_json, write_text
from emgzoo.plain_yaml import to_yaml

RECIPE, LOG, CHECKPOINT = "recipe.yaml", "metrics.csv", "last.ckpt"
MODEL, RESULTS, _IDENTITY = "model.safetensors", "test_metrics.json", ".run.json"

# These may differ between a run and its continuation.
_INCIDENTAL = {
    "data": ("num_workers", "worker_start", "cache"),
    "trainer": ("enable_progress_bar", "enable_model_summary", "log_every_n_steps"),
}


# Keys that later releases added, with the value that means what earlier runs did. Leaving those
# out lets a run resume after an upgrade.
_ADDED = {
    "encoder": "window",
    "population": False,
    "level_by_effort": False,
    "mix": None,
    "by_gesture": False,
    "session_share": 0.0,
    "unfamiliar_share": 0.0,
    "hold_share": 0.0,
    "cut_share": 0.0,
}


def _as_first_released(section: Any) -> Any:
    if not isinstance(section, dict):
        return section
    kept = {k: v for k, v in section.items() if k not in _ADDED or v != _ADDED[k]}
    return {key: _as_first_released(value) for key, value in kept.items()}


def fingerprint(recipe: dict[str, Any]) -> str:
    essential = {key: value for key, value in recipe.items() if key not in ("resume", "out")}
    for section, keys in _INCIDENTAL.items():
        essential[section] = {k: v for k, v in recipe.get(section, {}).items() if k not in keys}
    return digest(_as_first_released(essential))


def _name(recipe: dict[str, Any]) -> str:
    name = recipe["name"]
    if not name or Path(name).name != name:
        raise EmgzooError(f"the name '{name}' is not a plain folder name; put folders under out")
    return name


def earlier_run(recipe: dict[str, Any]) -> Path | None:
    """The newest folder that this same recipe made."""
    found = []
    for file in Path(recipe["out"]).expanduser().glob(f"{glob.escape(_name(recipe))}*/{_IDENTITY}"):
        identity = json.loads(file.read_text())
        if identity["fingerprint"] == fingerprint(recipe):
            found.append((identity["began"], file.parent))
    return max(found)[1] if found else None


@contextmanager
def claim(recipe: dict[str, Any], earlier: Path | None) -> Iterator[Path]:
    """Continue in `earlier`, or make a new folder."""
    out = Path(recipe["out"]).expanduser()
    try:
        folder = earlier or new_folder(out, _name(recipe))
        lock = FileLock(folder / ".lock", timeout=5)
        lock.acquire()
    except Timeout:
        raise EmgzooError(
            f"{earlier}: this run is still going; wait for it, or give this one another --name"
        ) from None
    except OSError as error:
        raise EmgzooError(f"{out}: cannot hold a run ({error.strerror}); change --out") from error
    try:
        for name in (LOG, CHECKPOINT, MODEL, RESULTS):
            remove_partials(folder / name)
        if earlier is None:
            write_text(folder / RECIPE, to_yaml(recipe))
            identity = {"fingerprint": fingerprint(recipe), "began": time.time()}
            write_json(folder / _IDENTITY, identity)
        yield folder
    finally:
        lock.release()
