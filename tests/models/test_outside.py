"""Architectures from outside the package."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.models import FIT, GestureDecoder, registry
from emgzoo.testing import check_architecture
from tests.helpers import SMALL, small_recipe, write_yaml

pytestmark = pytest.mark.usefixtures("brief_calibration")

PLUGIN = """
from torch import nn
from emgzoo.models import AngleDecoder

class Shallow(AngleDecoder):
    architecture = "lab-net"

    def __init__(self, width: int = 8, **options):
        super().__init__(**options)
        self.embed = nn.Linear(self.token_size, width)
        self.head = nn.Linear(self.tokens * width, self.joints)

    def encode(self, windows):
        return self.embed(self.tokenise(windows)).relu().flatten(1)
"""


@pytest.fixture(autouse=True)
def _forget_registrations():
    yield
    for name in set(registry._registered) - set(registry.built_in()):
        del registry._registered[name]
    sys.modules.pop("lab_models", None)


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """A module that can be imported. Calling this also installs it, with an entry point."""
    (site := tmp_path / "site").mkdir()
    (site / "lab_models.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(site)

    def install(entry="lab-net = lab_models:Shallow"):
        (info := site / "lab_models-1.dist-info").mkdir()
        (info / "METADATA").write_text("Name: lab-models\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[emgzoo.architectures]\n{entry}\n")

    return install


def tuned(architecture, person):
    return emgzoo.finetune(architecture(**SMALL["fit"]), person, steps=2, from_scratch=True)


class NegatedFIT(FIT):
    def encode(self, windows):
        return -super().encode(windows)


def test_an_unregistered_subclass_loads_only_once_registered(person, tmp_path):
    mine, file = tuned(type("NegatedFIT", (NegatedFIT,), {}), person), tmp_path / "m.safetensors"
    with pytest.warns(EmgzooWarning, match="NegatedFIT is not registered"):
        mine.save(file)
    with pytest.raises(EmgzooError, match=r"'negated-fit', whose outputs may differ.*register"):
        emgzoo.load(file)
    emgzoo.register_architecture(type(mine))
    assert "negated-fit" in emgzoo.list_architectures() and FIT.architecture == "fit"
    np.testing.assert_array_equal(
        emgzoo.load(file).predict(person).angles, mine.predict(person).angles
    )


def test_a_subclass_that_only_trains_otherwise_loads_as_its_architecture(person, tmp_path):
    class Doubled(FIT):
        def training_step(self, batch, batch_idx):
            return 2 * self.loss(batch)

    with warnings.catch_warnings(action="error"):
        (mine := tuned(Doubled, person)).save(file := tmp_path / "m.safetensors")
        assert np.array_equal(emgzoo.load(file).predict(person).angles, mine.predict(person).angles)


def test_a_recipe_trains_an_outside_class_to_the_end_and_its_file_imports_nothing(
    plugin, command, db1, person
):
    recipe = small_recipe(db1, "runs", data={"subjects": 1}, trainer={"max_epochs": 1})
    recipe["model"] = {"class_path": "lab_models.Shallow", "front_end": {"window": 0.32}}
    status, output, errors = command("fit", write_yaml(Path("r.yaml"), recipe))
    assert status == 0 and "Test: r" in output and "Shallow is not registered" in errors
    del sys.modules["lab_models"]
    with pytest.raises(EmgzooError, match=r"unknown architecture 'lab-net'.*register_architecture"):
        emgzoo.load("runs/run")
    plugin()
    assert "lab-net" in emgzoo.list_architectures() and "lab_models" not in sys.modules
    assert type(emgzoo.load("runs/run")).__name__ == "Shallow"
    status, _, errors = command("fit", "r.yaml", "--model.class_path", "lab-net")
    assert status == 0 and "not registered" not in errors


def test_a_file_that_names_a_module_does_not_import_it(plugin, person, tmp_path):
    mine = tuned(FIT, person)
    for name in ("lab_models", "lab_models.Shallow", "lab_models:Shallow"):
        mine.architecture = name
        mine.save(tmp_path / "m.safetensors", overwrite=True)
        with pytest.raises(EmgzooError, match="unknown architecture"):
            emgzoo.load(tmp_path / "m.safetensors")
    assert "lab_models" not in sys.modules


@pytest.mark.parametrize(
    ("entry", "fault"),
    [("odd = lab_models:Shallow", "make them agree"), ("odd = gone:Net", "cannot be imported")],
)
def test_a_faulty_entry_point_fails_alone(plugin, entry, fault):
    plugin(entry)
    assert registry.architecture_class("fit") is FIT
    with pytest.raises(EmgzooError, match=fault):
        registry.architecture_class("odd")


@pytest.mark.parametrize(
    ("architecture", "fault"),
    [
        (nn.Linear, "builds on AngleDecoder"),
        (type("Mine", (FIT,), {"architecture": "tcn"}), "already belongs to emgzoo.models.tcn"),
        (type("Mine", (FIT,), {"architecture": "a.b"}), "cannot name an architecture"),
        (type("Mine", (FIT,), {"__init__": lambda self: None}), r"take \*\*options"),
    ],
)
def test_what_cannot_be_registered(architecture, fault):
    with pytest.raises(EmgzooError, match=fault):
        emgzoo.register_architecture(architecture)


def test_a_few_lines_on_the_gesture_base_keep_the_contract():
    @emgzoo.register_architecture
    class Flat(GestureDecoder):
        def __init__(self, **options):
            super().__init__(**options)
            self.embed = nn.Linear(self.frame_size, 32)
            self.add_heads(32)

        def features(self, windows):
            return self.embed(windows.mean(dim=1).flatten(1)).relu()

    check_architecture("flat", ["learns", "trains and saves", "is causal"])


@pytest.mark.parametrize(
    ("check", "old", "new", "fault"),
    [
        ("learns", "self.embed =", "self.idle = nn.Linear(1, 1); self.embed =", "idle.weight"),
        ("is causal", "(windows))", "(windows - windows.mean(0)))", "later signal"),
        ("trains and saves", ".relu()", ".add(id(self) % 9973 / 99).relu()", "other outputs"),
    ],
)
def test_the_contract_finds_faults(check, old, new, fault):
    exec(PLUGIN.replace(old, new), scope := {"__name__": "faulty"})
    faulty = emgzoo.register_architecture(scope["Shallow"])
    with pytest.raises(AssertionError, match=fault):
        check_architecture(faulty, check, front_end={"window": 0.32})


def test_the_head_on_the_embeddings_gives_the_prediction(person):
    mine = tuned(FIT, person)
    scaled = mine.head(torch.from_numpy(mine.embeddings(person.emg, rate=100))).detach().numpy()
    expected = mine.predict(person).angles
    np.testing.assert_allclose(mine.pipeline.targets["angles"].decode(scaled), expected, atol=1e-3)
