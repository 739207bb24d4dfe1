"""Where a model's weights came from, as its file and `model.provenance` say."""

from typing import Any, TypedDict

_LEFT_OUT = {"root", "cache", "out", "ckpt_path", "default_root_dir", "read", "sessions"}
_LEFT_OUT |= {"calibration", "adaptation", "postures"}
_PARTS = ("train", "val", "test")


class Calibration(TypedDict, total=False):
    architecture: str
    equipment: str
    seconds: float
    subjects: list[str]
    sources: list[str]
    fingerprint: list[Any]  # by which a test notices signal that the model knows
    mode: str
    seed: int
    from_scratch: bool
    distilled: bool
    teacher: dict[str, Any]  # its `name`, and its own `training`, `pretrained` and `calibration`
    earlier: dict[str, Any]  # the `calibration` before it, which a network's weights keep
    frozen: list[str]
    loss: dict[str, str]  # the names of the user's own, by target
    validation: dict[str, Any]  # the least `loss`, and the `step` whose weights were kept
    kept: list[str]
    replaced: list[str]
    steps: int
    combined: list[int]  # the ids of the pairs that were simulated


class Provenance(TypedDict, total=False):
    """docs/stored-formats.md describes each part."""

    name: str  # only within `pretrained`
    checkpoint: str  # the shipped one that it is, or was calibrated from
    training: dict[str, Any]
    recipe: dict[str, Any]
    pretrained: "Provenance"
    pairs: "Provenance"  # of the run that trained how two gestures add up
    population: dict[str, int]
    calibration: Calibration
    postures: dict[str, Any]
    adaptation: dict[str, Any]


def without_fingerprints(training: Any) -> Any:
    """For a person to read, or to compare with a `training` that has none."""
    if not training:
        return training
    mix = {"mix": list(map(without_fingerprints, training["mix"]))} if "mix" in training else {}
    return {key: value for key, value in training.items() if key != "fingerprint"} | mix


def without_names(value: Any) -> Any:
    """What may leave this computer of a recipe or a provenance: settings, but no names or paths.

    People are only counted. The repetitions of a split stay, but not its people or sessions.
    """
    if isinstance(value, list | tuple):
        return [without_names(item) for item in value]
    if not isinstance(value, dict):
        is_path = isinstance(value, str) and any(mark in value for mark in "/\\")
        return None if is_path else value
    kept = {key: without_names(item) for key, item in value.items() if key not in _LEFT_OUT}
    people = [f"person {number + 1}" for number in range(len(kept.get("subjects") or ()))]
    hidden: dict[str, Any] = {"subjects": people, "sources": [], "name": "unnamed"}
    if "repetition" not in (kept.get("split"), kept.get("by")):
        hidden |= dict.fromkeys(_PARTS)
    if isinstance(kept.get("pretrained"), str):
        hidden["pretrained"] = "unnamed"
    return kept | {key: item for key, item in hidden.items() if kept.get(key)}
