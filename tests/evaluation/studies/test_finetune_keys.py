from pathlib import Path

import pytest
import torch

import emgzoo
from emgzoo.evaluation import methods
from emgzoo.evaluation.studies.study_file import read_study
from tests.evaluation.studies.studies import TINY, scores, write_recipe, write_study
from tests.helpers import small_model

MY_LAB = """
import pathlib
from lightning import Callback
from torch import nn
from emgzoo.models import LSTM

def loss(predicted, true):
    pathlib.Path("loss-was-called").touch()
    return (predicted - true).abs().mean()

class Note(Callback):
    def on_train_start(self, trainer, model):
        pathlib.Path("callback-was-called").touch()

class Gated(LSTM):
    def __init__(self, gate: float = 1.0, **options):
        super().__init__(**options)
        self.gate = nn.Parameter(self.head.weight.new_tensor(gate))

    def encode(self, windows):
        return super().encode(windows) * self.gate
"""
UNTAUGHT = {"finetune.distil": False}


@pytest.fixture(autouse=True)
def calls(quick, monkeypatch):
    """What `finetune` is given. The study's folder is not the current one."""
    Path("lab").mkdir()
    Path("lab/my_lab.py").write_text(MY_LAB)
    small_model("lstm", **TINY).save("lab/mine.safetensors")
    made, finetune = [], methods.finetune

    def noting(model, recordings, **options):
        made.append((model, options))
        return finetune(model, recordings, **options)

    monkeypatch.setattr(methods, "finetune", noting)
    return made


def study(root, changes, model="mine.safetensors", **keys):
    return write_study(root, {"a": {"finetune": model, "set": changes}}, "lab/study.yaml", **keys)


@pytest.mark.slow
def test_the_options_of_finetune_are_keys(command, db1, calls):
    options = {"loss": "my_lab.loss", "callbacks": ["my_lab.Note"], "freeze": ["head.bias"]}
    options |= {"weight_decay": 0.1, "patience": 2, "distil": False}
    file = study(db1, {"finetune": options | {"validation": True}, "data.val": [3]})
    status, out, error = command("compare", file)
    assert status == 0, out + error
    ((_, given),) = calls
    assert options.items() <= given.items()
    assert {n for recording in given["validation"] for n in recording.repetition} == {3}
    assert Path("loss-was-called").exists() and Path("callback-was-called").exists()


@pytest.mark.parametrize(("val", "cause"), [([], "list it in data.val"), ([2], "would leak")])
def test_test_data_never_validates(command, db1, calls, val, cause):
    status, out, error = command(
        "compare", study(db1, {"finetune.validation": True, "data.val": val})
    )
    assert status and cause in out + error and not calls


def test_a_teacher_counts_by_its_content_and_not_by_its_place(monkeypatch):
    def name(file):
        return read_study(file, {}).cells[0].name

    small_model("metakernel").save("lab/teacher.safetensors")
    before = name(study("db1", {"finetune.teacher": "teacher.safetensors"}))
    monkeypatch.chdir("lab")
    assert name("study.yaml") == before
    small_model("metakernel", width=8).save("teacher.safetensors")
    assert name("study.yaml") != before


@pytest.mark.slow
def test_pretrained_weights_are_tuned_in_a_subclass(command, db1, calls):
    file = study(db1, UNTAUGHT | {"model.class_path": "my_lab.Gated", "model.gate": 0.5})
    status, _, error = command("compare", file)
    ((model, _),) = calls
    assert status == 0 and "nothing for gate of Gated" in error
    weights = model.state_dict()
    assert type(model).__name__ == "Gated" and weights.pop("gate") == 0.5
    torch.testing.assert_close(weights, emgzoo.load("lab/mine.safetensors").state_dict())


@pytest.mark.slow
def test_a_subclass_is_pretrained_in_every_stage(command, db1, calls):
    write_recipe("lab/small.yaml")
    write_recipe("lab/warm.yaml", pretrained="small.yaml")
    models = {"a": {"pretrain": "warm.yaml", "set": {"model.class_path": "my_lab.Gated"}}}
    file = write_study(db1, models, "lab/study.yaml", subjects=[1, 2], folds=2, set=UNTAUGHT)
    status, out, error = command("compare", file, "--shard", "0/2")
    assert status == 0 and not error, out + error
    ((model, _),) = calls
    assert type(model).__name__ == "Gated" and model.gate != 1 and len(scores()) == 1
    assert model.provenance["pretrained"]["recipe"]["model"]["class_path"] == "my_lab.Gated"


def test_a_class_that_the_file_names_is_not_imported(command, db1, monkeypatch):
    model = small_model("lstm")
    model.hparams["part"] = {"class_path": "my_lab.Note"}
    monkeypatch.setattr("emgzoo.evaluation.studies.starting_model.load", lambda _: model)
    status, _, error = command("compare", study(db1, {"model.dropout": 0.1}))
    assert status == 2 and "its arguments name a class" in error


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"model.class_path": "my_lab.Gated", "model.width": 12},
            "don't fit Gated: head.weight is",
        ),
        ({"model.class_path": "my_lab.Gone"}, "my_lab.Gone cannot be imported (AttributeError"),
        ({"model.class_path": "fit"}, "build it on LSTM"),
        ({"finetune.validation": [3]}, "choose its data with data.val"),
        ({"finetune.validation": True, "next_session": "fresh"}, "sees no earlier session"),
        ({"finetune.teacher": "gone.safetensors"}, "no such file"),
        ({"finetune.loss": "my_lab.gone"}, "my_lab.gone"),
        ({"finetune.frieze": ["embed.*"]}, "did you mean 'freeze'"),
    ],
)
def test_a_bad_key_is_refused_before_any_cell_runs(command, db1, changes, cause):
    status, _, error = command("compare", study(db1, changes))
    assert status == 2 and cause in error and not Path("runs").exists()
