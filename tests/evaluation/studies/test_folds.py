import shutil
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from lightning import Callback

import emgzoo
from emgzoo.errors import EmgzooError, EmgzooWarning
from emgzoo.evaluation import methods
from emgzoo.evaluation.studies import compare
from emgzoo.evaluation.studies.fold_data import data_for, datamodule_of
from emgzoo.evaluation.studies.folds import make_folds
from emgzoo.evaluation.studies.runner import Runner
from emgzoo.evaluation.studies.study_file import read_study
from emgzoo.storage.locks import locked
from tests.evaluation.studies.studies import (
    SMALL_TEACHER,
    TINY,
    page,
    scores,
    write_recipe,
    write_study,
)
from tests.helpers import small_model, write_npz, write_yaml
from tests.layouts import write_ninapro

UNTAUGHT = {"a": {"pretrain": "small.yaml", "set": {"finetune.distil": False}}}


@pytest.fixture(autouse=True)
def _small_recipe(quick):
    write_recipe()


def folded(root, models=UNTAUGHT, **keys):
    return write_study(root, models, **{"subjects": [1, 2], "folds": 2} | keys)


def cells_of(*arguments, **keys):
    return read_study(folded(*arguments, **keys), {}).cells


@given(st.integers(2, 30), st.integers(2, 30))
def test_each_subject_is_new_in_exactly_one_fold(people, count):
    subjects = list(map(str, range(people)))
    folds = make_folds(subjects, count if count < people else "leave-one-out")
    sizes = [len(fold.people) for fold in folds]
    assert len(folds) == min(count, people) and max(sizes) - min(sizes) <= 1
    assert sorted(s for fold in folds for s in fold.people) == sorted(subjects)
    assert all(sorted(fold.people + fold.others) == sorted(subjects) for fold in folds)


@pytest.mark.slow
def test_no_weights_that_a_subject_meets_have_met_them(command, db1, monkeypatch):
    write_recipe("warm.yaml", pretrained="small.yaml", data={"subjects": [1, 2, 3], "val": [10]})
    models = {"cold": {"pretrain": "small.yaml"}, "warm": {"pretrain": "warm.yaml"}}
    budget = SMALL_TEACHER | {"trainer.max_steps": 2}
    file, met, finetune = folded(db1, models, subjects=[1, 2, 3], set=budget), [], methods.finetune

    def noting(model, recordings, teacher, **options):
        runs = model.provenance, model.provenance.get("pretrained"), emgzoo.load(teacher).provenance
        met.append((recordings[0].subject, [run["training"]["subjects"] for run in runs if run]))
        return finetune(model, recordings, teacher=teacher, **options)

    monkeypatch.setattr(methods, "finetune", noting)
    status, out, _ = command("compare", file, "--shard", "1/2")
    assert status == 0 and "fold 2 of 2: finished" in out and "fold 1" not in out, out
    out += command("compare", file, "--shard", "0/2")[1]
    assert (out.count(": done"), out.count(": started")) == (6, 6)
    others = {"1": ["2"], "3": ["2"], "2": ["1", "3"]}
    assert sorted(met) == [(s, [others[s]] * runs) for s in "123" for runs in (2, 3)]
    assert len(scores()) == 6 and "ANOVA" in out and "not a new person" not in out
    assert "In fold 1 of 2, the new subjects are 1, 3." in page()
    assert (
        "In fold 2 of 2, metakernel was pretrained for 2 steps on subjects 1, 3. "
        "Split by repetition: train 1, 3, 4, 6, 8, 9; val 10; test 2, 5, 7."
    ) in page()


def test_pretraining_is_shared_by_all_cells_that_would_pretrain_alike():
    models = {
        "a": {"pretrain": "pretrain/sbert", "grid": {"finetune.mode": ["full", "head"]}},
        "b": {"pretrain": "pretrain/sbert-ohem", "grid": {"data.train": [[1], [1, 3]]}},
        "c": {"pretrain": "small.yaml", "grid": {"model.width": [8, 16]}},
    }
    cells = cells_of("db1", models, seeds=[0, 1], set={"trainer.max_steps": 5})
    stages = {stage.name: stage for cell in cells for stage in cell.needs}.values()
    assert sorted(s.recipe["name"] for s in stages if s.fold.people == ("1",)) == [
        *("metakernel", "sbert", "sbert-ohem", "small", "small")
    ]
    for stage in stages:
        assert stage.recipe["data"]["subjects"] == list(stage.fold.others)
        assert stage.recipe["trainer"]["max_steps"] == 5 and "pretrained" not in stage.recipe


@pytest.mark.parametrize(
    ("changes", "needs"),
    [
        ({"finetune.from_scratch": True}, []),
        ({"finetune.distil": False}, ["small"]),
        ({"model.front_end.step": 0.02}, ["small"]),
        ({}, ["small", "metakernel"]),
    ],
)
def test_only_what_is_needed_is_pretrained(changes, needs):
    cell = cells_of("db1", {"a": {"pretrain": "small.yaml", "set": changes}})[0]
    assert [stage.recipe["name"] for stage in cell.needs] == needs
    assert cell.teacher or cell.options.get("from_scratch") or not cell.options["distil"]


def data_of_the_first_fold(root, data, **keys):
    write_recipe(data=data)
    return data_for(cells_of(root, **keys)[0].pretraining)


def test_a_person_is_held_out_under_any_spelling(db1):
    assert data_of_the_first_fold(db1, {}, subjects=["1", "01", "2"], folds=3)["subjects"] == ["2"]
    pool = {"pretrain.data.subjects": ["S01", 2, 3]}
    assert data_of_the_first_fold(db1, {}, set=pool)["subjects"] == ["2", "3"]


def test_nobody_of_the_fold_validates(db1):
    split = {"split": "subject", "val": [1], "test": [3]}
    data = datamodule_of(data_of_the_first_fold(db1, split, subjects=[1, 2, 3], folds=3), "")
    people = [{r.subject for r in data.load_part(part)} for part in ("train", "val", "test")]
    assert people == [{"2"}, set(), {"3"}]


@pytest.mark.slow
def test_nobody_of_the_fold_is_mixed_in(db1, tmp_path):
    (copies := tmp_path / "copies").mkdir()
    write_ninapro(emgzoo.read(db1 / "S1_A1_E1.mat"), copies, database=1, subject=8)
    shutil.copy(db1 / "S3_A1_E1.mat", copies)
    entries = [{"subjects": ["01", 3]}, {"subjects": [1]}, {"subjects": None}]
    entries += [{"root": "."}, {"root": str(copies)}]
    mix = [{"data": keys} for keys in entries] + [{"data": {"root": "gone"}, "optional": True}]
    with pytest.warns(EmgzooWarning, match="without an optional dataset"):
        kept = data_of_the_first_fold(db1, {"mix": mix})["mix"]
    assert [entry["data"] for entry in kept] == [
        {"subjects": ["3"]},
        {},
        {"root": ".", "subjects": ["2", "3"]},
        {"root": str(copies), "subjects": ["3"]},
    ]


@pytest.mark.slow
def test_a_shipped_recipe_pretrains_on_a_small_dataset_of_another_kind(command):
    size = {"channels": 3, "joints": 2, "movements": 2, "repetitions": 2, "trial_seconds": 2}
    for number, name in enumerate(("ann", "bo")):
        write_npz(Path(f"{name}/recording.npz"), emgzoo.simulate(number, **size))
    files = [{"path": f"{name}/recording.npz", "subject": name} for name in ("ann", "bo")]
    data = {"class_path": "RecordingsDataModule", "root": "lab.yaml", "train": [1]}
    write_yaml(Path("lab.yaml"), {"recordings": files})
    small = SMALL_TEACHER | {"trainer.max_steps": 1, "model.width": 8, "trainer.precision": 32}
    models = {"fit": {"pretrain": "pretrain/fit"}}
    file = folded("", models, data=data, subjects=["ann", "bo"], set=small)
    status, out, _ = command("compare", file, "--shard", "0/2")
    assert status == 0 and out.count(": done") == 1 and "fold 2" not in out, out
    assert "fit was pretrained for 1 step on subjects bo. Split in time" in page()
    assert "not a new person" not in out


class Stop(Callback):
    error = None

    def on_train_epoch_start(self, trainer, model):
        if Stop.error and trainer.current_epoch == 1:
            raise Stop.error
        Stop.epochs.append(trainer.current_epoch)


@pytest.mark.slow
def test_a_failed_pretraining_is_named_and_then_resumed(command, db1, monkeypatch):
    monkeypatch.setattr(Stop, "epochs", [], raising=False)
    trainer = {"max_epochs": 2, "callbacks": [{"class_path": f"{__name__}.Stop"}]}
    write_recipe(trainer=trainer, checkpoint_every=0)
    file = folded(db1, UNTAUGHT | {"ridge": {"baseline": "ridge"}}, seeds=[0, 1])
    with monkeypatch.context() as patch:
        patch.setattr(Stop, "error", RuntimeError("no memory"))
        status, out, _ = command("compare", file, "--shard", "0/2")
    assert (status, out.count(": started"), out.count(": done")) == (1, 1, 2)
    assert "seed 1 failed: pretraining small for fold 1 of 2 failed: RuntimeError('no m" in page()
    status, out, _ = command("compare", file, "--shard", "0/2")
    assert (status, out.count(": done"), Stop.epochs) == (0, 2, [0, 1]) and "failed" not in page()


@pytest.mark.slow
def test_a_task_does_another_folds_pretraining_rather_than_wait(db1):
    study = read_study(folded(db1), {})
    store, (own, other) = compare.ResultStore(study), (cell.pretraining for cell in study.cells)
    store.file(own).parent.mkdir(parents=True)
    work = compare.run_cells(store, compare.share_of(study.cells, 0, 2), compare.Progress())
    with locked(store.file(own)):
        assert [next(work), next(work)] == [(other, "started"), (other, "finished")]
        Runner(store, None).pretrain(own)
    assert list(work) == [(study.cells[0], "done")]


def test_a_result_depends_on_the_other_peoples_data_too(db1, tmp_path):
    def file():
        study = read_study(folded(root), {})
        return compare.ResultStore(study).file(study.cells[0])

    root = db1
    before = file()
    root = shutil.copytree(db1, tmp_path / "moved")
    assert file() == before
    write_ninapro(emgzoo.simulate(9, movements=2, trial_seconds=1), root, database=1, subject=2)
    assert file() != before


@pytest.mark.slow
def test_weights_of_an_unknown_recipe_are_kept(command, db1):
    small_model("lstm", **TINY).save("theirs.safetensors")
    write_recipe(pretrained="theirs.safetensors")
    assert command("compare", folded(db1), "--shard", "0/2")[0] == 0
    before = cells_of(db1)[0].name
    small_model("lstm", learning_rate=0.5, **TINY).save("theirs.safetensors")
    assert cells_of(db1)[0].name != before


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"folds": None}, "pretrain needs folds"),
        ({"folds": 3}, "from 2 to 2"),
        ({"folds": "leave-out"}, "or as leave-one-out"),
        ({"subjects": [1]}, "two subjects or more"),
        ({"set": {"trainer.max_step": 1}}, "did you mean 'trainer.max_steps'"),
        ({"set": {"pretrain.ckpt_path": "last.ckpt"}}, "may have met"),
        ({"set": {"pretrain.data.root": "elsewhere"}}, "the study's own data"),
        ({"set": {"pretrain": "small.yaml"}}, "'key: value' lines"),
        ({"models": {"a": {"finetune": "fit", "folds": 2}}}, "use pretrain"),
        ({"models": {"a": {"pretrain": "sbert"}}}, "did you mean 'pretrain/sbert'"),
        ({"models": {"a": {"baseline": "ridge"}}}, "folds cannot apply"),
    ],
)
def test_a_bad_folded_study_is_refused(keys, cause):
    with pytest.raises(EmgzooError, match=f"study.yaml: .*{cause}"):
        cells_of("db1", **keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"set": {"teacher.trainer.max_steps": 1}}, "keys have no effect"),
        ({"models": {"a": {"pretrain": "small.yaml", "set": {"trainer.max_steps": 1}}}}, "in full"),
    ],
)
def test_a_key_that_misses_its_aim_warns(keys, cause):
    with pytest.warns(EmgzooWarning, match=cause):
        cells_of("db1", **keys)
