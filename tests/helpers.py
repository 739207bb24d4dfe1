"""Small models and recipes for the tests."""

import re
import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import yaml

from emgzoo.models.registry import architecture_class

ROOT = Path(__file__).parent.parent
FIT = [sys.executable, "-m", "emgzoo.fit"]
_BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)

_SHORT = {"front_end": {"window": 0.64}}
_LAYERS = {"width": 16, "layers": 1, "heads": 2, "hidden": 32, "patch": 2} | _SHORT
_SAMPLES = {"front_end": {"step": 0.002, "window": 0.032}}
SMALL = {
    "bert": _LAYERS,
    "fit": {"width": 8} | _SHORT,
    "le-convmn": {"widths": [8, 8], "patch": 2, "run": 2} | _SHORT,
    "lstm": {"width": 24, "bidirectional": True} | _SHORT,
    "metakernel": {"width": 16, "size": 4, "bins": 6, "looks": 2} | _SHORT,
    "mtl-lstm": {"width": 24} | _SAMPLES,
    "mtl-tcnn": {"filters": 4} | _SAMPLES,
    "mtl-transformer": {"width": 24} | _SAMPLES,
    "multistream-wpta": {"filters": 2, "hidden": [32, 32], "dropout": 0.1},
    "pncb": {"width": 8, "patch": 2} | _SHORT,
    "sbert": _LAYERS | {"loss": "ghm"},
    "smca-transformer": _LAYERS,
    "stransformer-emsa": _LAYERS,
    "tcn": {"widths": [16, 32]} | _SHORT,
    "transformer": _LAYERS,
}


@contextmanager
def calibrating_briefly(head_batches=8, free_hand_steps=30):
    """Shortens the two parts of `finetune` that `steps` does not: seconds each, on any data."""
    with (
        patch("emgzoo.calibration.network._HEAD_BATCHES", head_batches),
        patch("emgzoo.models.metakernel.free_hand._STEPS", free_hand_steps),
    ):
        yield


def blocks_of(page):
    """The language and the text of each example on a page of the manual, or at this path."""
    found = _BLOCK.findall((ROOT / "docs" / page).read_text(encoding="utf-8"))
    return [(language, textwrap.dedent(indented)) for _, language, indented in found]


def small_model(name, **changes):
    return architecture_class(name)(**(SMALL.get(name, {}) | changes))


def small_recipe(root, out, architecture="sbert", **sections):
    recipe = {
        "name": "run",
        "out": str(out),
        "model": {"class_path": architecture, "learning_rate": 3e-3} | SMALL[architecture],
        "data": {"class_path": "RecordingsDataModule", "root": str(root), "batches_per_epoch": 6},
        "trainer": {"max_epochs": 2, "enable_progress_bar": False, "enable_model_summary": False},
    }
    for name, changes in sections.items():
        recipe[name] = recipe.get(name, {}) | changes if isinstance(changes, dict) else changes
    return recipe


def write_yaml(path, content):
    path.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    return path


def write_npz(path, recording):
    import numpy as np

    names = ("emg", "angles", "gesture", "force", "force_level", "repetition")
    arrays = {name: getattr(recording, name) for name in names}
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, rate=recording.rate, **{k: v for k, v in arrays.items() if v is not None})
    return path
