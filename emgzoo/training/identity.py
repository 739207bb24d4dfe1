"""What makes two recipes the same run."""

from collections.abc import Iterator, Mapping
from typing import Any

from emgzoo.data.cache.store import digest

# These may differ between a run and its continuation.
_INCIDENTAL = {
    "": ("resume", "out", "checkpoint_every"),
    "data": ("num_workers", "worker_start", "cache"),
    "trainer": ("enable_progress_bar", "enable_model_summary", "log_every_n_steps"),
}
# So may these, though the first release's fingerprint covers them.
_CIRCUMSTANCES = {
    "": ("wandb",),
    "data": ("root",),
    "trainer": ("accelerator", "devices", "num_nodes", "strategy", "default_root_dir"),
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
    "noise_floor": 0.0,
    "exponent": 0.0,
    "lag": 0.0,
    "postures": False,
    "attention_scale": "head",
    "identity_skips": False,
    "pooling": "last",
}


def _as_first_released(section: Any) -> Any:
    if not isinstance(section, dict):
        return section
    kept = {k: v for k, v in section.items() if k not in _ADDED or v != _ADDED[k]}
    if kept.get("precision") == "auto":  # which took the place of bf16 in the shipped recipes
        kept["precision"] = "bf16-mixed"
    return {key: _as_first_released(value) for key, value in kept.items()}


def _without(recipe: dict[str, Any], keys: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    kept = {key: value for key, value in recipe.items() if key not in keys.get("", ())}
    for section in keys.keys() - {""}:
        kept[section] = {k: v for k, v in recipe.get(section, {}).items() if k not in keys[section]}
    return kept


def fingerprint(recipe: dict[str, Any]) -> str:
    """The first release's mark of a run, which covers its hardware and the path of its data."""
    return digest(_as_first_released(_without(recipe, _INCIDENTAL)))


def time_is_the_budget(trainer: dict[str, Any]) -> bool:
    """Without a limit on epochs or steps, `max_time` ends a run. With one, it only pauses it."""
    return trainer.get("max_epochs") in (None, -1) and trainer.get("max_steps") in (None, -1)


def essentials(recipe: dict[str, Any]) -> dict[str, Any]:
    """The settings that a continuation must share."""
    kept = _without(_without(recipe, _INCIDENTAL), _CIRCUMSTANCES)
    if not time_is_the_budget(kept["trainer"]):
        kept["trainer"].pop("max_time", None)
    return _as_first_released(kept)


def differences(ours: Any, theirs: Any, name: str = "") -> Iterator[str]:
    """The dotted keys that differ."""
    if not isinstance(ours, dict) or not isinstance(theirs, dict):
        yield from [name] * (ours != theirs)
        return
    for key in ours.keys() | theirs.keys():
        yield from differences(ours.get(key), theirs.get(key), f"{name}.{key}".lstrip("."))
