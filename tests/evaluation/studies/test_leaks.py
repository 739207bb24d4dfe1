"""A study of new people has no one whom its models have met."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import emgzoo
from emgzoo.evaluation.studies.study_file import read_study
from tests.evaluation.studies.studies import TINY, page, write_recipe, write_study
from tests.helpers import small_model, write_npz

pytestmark = pytest.mark.slow


def leaks(text):
    return [line for line in text.splitlines() if "not a new person" in line]


@pytest.fixture
def earlier(command, db1):
    model = small_model("lstm", **TINY)
    model.fit_front_end(emgzoo.data.NinaproDataModule(db1, subjects=[1]))
    model.save("earlier.safetensors")
    return "earlier.safetensors"


def test_a_pretraining_subject_is_refused_or_else_named(quick, command, db1, earlier):
    models = {
        "seen": {"finetune": earlier, "set": {"finetune.distil": False}},
        "scratch": {"finetune": earlier, "set": {"finetune.from_scratch": True}},
    }
    file = write_study(db1, models, subjects=[3, 1])
    status, out, error = command("compare", file)
    assert status == 2 and "subject 1 is not new" in error and "folds" in error and not out
    status, out, _ = command("compare", file, "--allow-seen")
    (line,) = leaks(out)
    assert status == 0 and leaks(page()) == [line]
    assert "model earlier" in line and "subject 1, so" in line and "of seen may" in line

    for cell in Path("runs/study/cells").glob("*.json"):
        stored = json.loads(cell.read_text())
        del stored["seen_by"]
        cell.write_text(json.dumps(stored))
    assert leaks(command("compare", file, "--report-only")[1]) == [line]


def test_with_skip_seen_a_model_gets_only_new_people_and_a_baseline_everyone(command, db1, earlier):
    seen = {"finetune": earlier, "set": {"finetune.distil": False, "finetune.steps": 0}}
    models = {"seen": seen, "ridge": {"baseline": "ridge"}}
    file = write_study(db1, models, subjects=[1, 3], skip_seen=True, published=["<b>Theirs</b>"])
    status, out, _ = command("compare", file)
    assert (
        status == 0 and "Not run on subject 1, whom the model or its teacher has met: seen." in out
    )
    assert "finished yet" not in out and "&lt;b&gt;Theirs" in page()

    def rows(name):
        lines = Path(f"runs/study/{name}.csv").read_text().splitlines()
        return [line.split(",")[:2] for line in lines[1:]]

    assert rows("summary") == [["seen", "1"], ["ridge", "1"]]
    assert rows("summary-everyone") == [["ridge", "2"]]
    assert "is not new" in command("compare", file, "--subjects=[1]", "--models.ridge=null")[2]


def test_a_recipe_leaks_only_through_its_warm_start(quick, command, db1, earlier):
    models = {"cold": {"recipe": write_recipe()}}
    models["warm"] = models["cold"] | {"set": {"pretrained": earlier}}
    assert command("compare", write_study(db1, models))[0] == 2
    (line,) = leaks(command("compare", write_study(db1, models, allow_seen=True))[1])
    assert "model earlier.safetensors" in line and "of warm may" in line


def test_a_model_that_was_calibrated_on_the_test_signal_is_refused(quick, command, db1):
    everything = emgzoo.read(db1 / "S3_A1_E1.mat")
    emgzoo.finetune(small_model("lstm", **TINY), everything, distil=False).save("me.safetensors")
    models = {"me": {"finetune": "me.safetensors", "set": {"finetune.distil": False}}}
    error = command("compare", write_study(db1, models, subjects=[3]))[2]
    assert "calibrated on the test signal of subject 3" in error


@pytest.mark.parametrize(("name", "keys"), [("lstm", {}), ("mtl-lstm", {"targets": ["angles"]})])
def test_the_usual_teacher_has_met_a_real_subject(command, real_data, name, keys):
    small_model(name, front_end={"step": emgzoo.load("lstm").front_end.step}).save(
        "blank.safetensors"
    )
    models = {"a": {"finetune": "blank.safetensors", "set": {"finetune": keys}}}
    file = write_study(real_data / "ninapro-db1", models)
    assert "the teacher metakernel was pretrained on them" in command("compare", file)[2]


def test_no_teacher_steps_in_unchecked(command, person):
    write_npz(Path("1.npz"), replace(person, gesture=None, gesture_names=None))
    small_model("mtl-lstm").save("blank.safetensors")
    data = {"class_path": "RecordingsDataModule", "root": "1.npz", "read": {"subject": 1}}
    file = write_study("", {"a": {"finetune": "blank.safetensors"}}, data=data)
    assert "set finetune.targets: [angles]" in command("compare", file)[1]


def test_the_quick_study_has_only_new_people():
    study = read_study("studies/db1-quick", {"data.root": "db1"})
    met = emgzoo.load("metakernel").provenance["training"]["subjects"]
    assert not {cell.subject for cell in study.cells} & set(met)
