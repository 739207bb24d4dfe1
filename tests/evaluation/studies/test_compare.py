import csv
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import emgzoo
from emgzoo.evaluation.studies.result_store import METHOD_VERSIONS
from emgzoo.storage.plain_yaml import read_yaml
from tests.evaluation.studies.studies import TINY, write_recipe
from tests.helpers import small_model, write_npz, write_yaml
from tests.layouts import write_ninapro
from tests.test_pinned import RELEASE, lay_out_files

pytestmark = pytest.mark.slow
RIDGE = {"baseline": "ridge"}


@pytest.fixture
def study(db1, tmp_path, no_pictures):
    write_recipe(tmp_path / "small.yaml")
    return {
        "name": "study",
        "data": {"class_path": "NinaproDataModule", "root": str(db1), "train": [1], "test": [2]},
        "subjects": [1, 2],
        "models": {
            "ridge": {"baseline": "ridge", "grid": {"data.train": [[1], [1, 3]]}},
            "head": {"finetune": "tcn", "set": {"finetune": {"steps": 0, "distil": False}}},
            "lstm": {"recipe": "small.yaml", "grid": {"model.width": [8, 16]}},
        },
    }


@pytest.mark.usefixtures("brief_calibration")
def test_a_study_survives_a_failure_and_skips_what_is_done(command, study, tmp_path):
    study["subjects"] = [1]
    study["models"]["broken"] = {"recipe": "small.yaml", "set": {"model.patch": 7}}
    file, folder = write_yaml(tmp_path / "study.yaml", study), tmp_path / "runs" / "study"
    status, out, _ = command("compare", file)
    assert (status, out.count(": done"), out.count(": failed")) == (1, 5, 1)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "a patch of 7" in page and "Calibration curve" in page
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert {row["variant"] for row in rows if row["method"] == "lstm"} == {"width=8", "width=16"}

    status, out, _ = command("compare", file, "--models.broken", "{set: {model.patch: 2}}")
    assert (status, out.count("already done"), out.count(": done")) == (0, 5, 1)


def test_array_tasks_share_the_cells(quick, command, study, tmp_path, monkeypatch):
    study |= {"models": {"ridge": {"baseline": "ridge"}}, "subjects": [1, 2, 3], "seeds": [0, 1]}
    file, outputs = write_yaml(tmp_path / "study.yaml", study), []
    for task in (1, 2):
        for name, value in (("ID", task), ("MIN", 1), ("MAX", 2)):
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        outputs.append(command("compare", file)[1])
    assert [out.count(": done") for out in outputs] == [3, 3]
    assert ["not finished yet" in out for out in outputs] == [True, False]


def test_an_array_with_gaps_still_covers_every_cell(quick, command, study, tmp_path, monkeypatch):
    study |= {"models": {"ridge": {"baseline": "ridge"}}, "subjects": [1, 2, 3], "seeds": [0, 1]}
    file, done = write_yaml(tmp_path / "study.yaml", study), 0
    for task in (0, 2, 5):
        for name, value in (("ID", task), ("MIN", 0), ("MAX", 5), ("COUNT", 3)):
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        done += (out := command("compare", file)[1]).count(": done")
    assert done == 6 and "not finished yet" not in out


def test_results_follow_the_datas_content_and_not_its_path(quick, command, study, db1, tmp_path):
    file = write_yaml(tmp_path / "study.yaml", study | {"models": {"a": {"baseline": "ridge"}}})
    assert command("compare", file)[1].count(": done") == 2
    table = Path("runs/study/results.csv")
    before, moved = table.read_text().splitlines(), shutil.copytree(db1, tmp_path / "moved")
    assert command("compare", file, "--data.root", moved)[1].count("already done") == 2

    other = emgzoo.simulate(9, movements=3, repetitions=10, trial_seconds=2.04)
    write_ninapro(other, moved, database=1, subject=2)
    assert "1 of 2 cells" in command("compare", file, "--data.root", moved, "--report-only")[1]
    out = command("compare", file, "--data.root", moved)[1]
    assert "subject 1, seed 0: already done" in out and "subject 2, seed 0: done" in out
    assert [a == b for a, b in zip(before, table.read_text().splitlines(), strict=True)] == [
        1,
        1,
        0,
    ]
    assert len(list(Path("runs/study/cells").glob("*.json"))) == 3
    assert "was not found" in command("compare", file, "--data.root", "gone", "--report-only")[1]


def test_a_result_by_another_split_or_method_is_reported_but_not_reused(
    quick, command, study, tmp_path, monkeypatch
):
    study["data"] = {"class_path": "NinaproDataModule", "root": study["data"]["root"]}
    study |= {"models": {"a": {"baseline": "ridge", "set": {"data.split": "time"}}}, "subjects": 1}
    file = write_yaml(tmp_path / "study.yaml", study)
    assert ": done" in command("compare", file)[1]
    monkeypatch.setattr("emgzoo.data.splits._VAL_SHARE", 0.2)  # as a later release might
    assert "1 of the results were made" in command("compare", file, "--report-only")[1]
    assert ": done" in command("compare", file)[1]
    monkeypatch.setitem(METHOD_VERSIONS, "baseline", 99)
    out = command("compare", file)[1]
    assert ": done" in out and "results were made" not in out
    assert len(list(Path("runs/study/cells").glob("*.json"))) == 3


def test_a_replaced_teacher_runs_its_students_again(quick, command, study, tmp_path, monkeypatch):
    small_model("lstm", **TINY).save("blank.safetensors")
    taught = {"finetune": "blank.safetensors"}
    untaught = taught | {"set": {"finetune.distil": False}}
    study |= {"models": {"taught": taught, "untaught": untaught}, "subjects": 3}
    file = write_yaml(tmp_path / "study.yaml", study)
    assert command("compare", file)[1].count(": done") == 2
    monkeypatch.setattr("emgzoo.evaluation.studies.result_store.file_key", lambda _: "another")
    out = command("compare", file)[1]
    assert out.count(": done") == 1 and "untaught, subject 3, seed 0: already done" in out


@pytest.mark.parametrize("change", [("1.2.0", "1.1.0"), ("train 1;", "train 4;")])
def test_an_earlier_releases_result_counts_only_if_its_split_is_shown_to_be_todays(command, change):
    lay_out_files()
    (stored,) = (RELEASE / "cells").glob("ridge*")
    Path("runs/study/cells").mkdir(parents=True)
    (kept := Path("runs/study/cells", stored.name)).write_text(stored.read_text().replace(*change))
    write_yaml(Path("study.yaml"), read_yaml(Path("study.yaml")) | {"models": {"ridge": RIDGE}})
    release = json.loads(kept.read_text())["written_by"]
    assert f"made with emgzoo {release}" in command("compare", "study.yaml", "--report-only")[1]
    assert f"Made with emgzoo {release}<" in Path("runs/study/report.html").read_text("utf-8")
    assert ": done" in command("compare", "study.yaml")[1] and kept.exists()


def test_with_a_cell_missing_the_means_are_of_the_same_people(quick, command, study, tmp_path):
    file = write_yaml(tmp_path / "study.yaml", study | {"models": {"a": RIDGE, "b": RIDGE}})
    command("compare", file)
    next(Path("runs/study/cells").glob("b-2-*.json")).unlink()
    out = command("compare", file, "--report-only")[1]
    rows = (line.split() for line in out.splitlines())
    a, b, everyone = (row[1:4] for row in rows if row[:1] in (["a"], ["b"]))
    assert (a[0], everyone[0]) == ("1", "2")
    assert a == b and "over the 1 of 2 subjects whom every method has, without 2" in out
    assert len(Path("runs/study/results.csv").read_text().splitlines()) == 1 + 3


def test_an_accented_subject_survives_a_locale_that_is_not_utf8(tmp_path, person):
    write_npz(tmp_path / "one.npz", replace(person, angles=person.angles[:, :1]))
    recordings = [{"path": "one.npz", "subject": "Zoë Ángel"}]
    write_yaml(tmp_path / "lab.yaml", {"recordings": recordings})
    write_recipe(tmp_path / "small.yaml")
    study = {
        "data": {"class_path": "RecordingsDataModule", "root": "lab.yaml"},
        "subjects": ["Zoë Ángel"],
        "models": {"lstm": {"recipe": "small.yaml"}},
    }
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "emgzoo", "compare", write_yaml(tmp_path / "s.yaml", study)]
    subprocess.run(command, cwd=tmp_path, env=os.environ | ascii_only, check=True)
    assert "Zoë Ángel" in (tmp_path / "runs/s/results.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"subject": [1]}, "did you mean 'subjects'"),
        ({"subjects": []}, "must be a list"),
        ({"models": {"a": {"baseline": "ridge", "finetune": "fit"}}}, "exactly one"),
        ({"models": {"a": {"finetune": "fti"}}}, "did you mean 'fit'"),
        ({"models": {"a": {"baseline": "ridge", "set": {"model.width": 1}}}}, "does not apply"),
        ({"grid": {"modle.width": [1]}}, "did you mean 'model'"),
        ({"paper": {"metrics": ["r"], "scores": {"a": [1, 2]}}}, "for each metric"),
        ({"set": {"baseline.targets": ["gesture"]}}, "target for the baseline ridge 'gesture'"),
        ({"reference": "nobody"}, "unknown reference"),
    ],
)
def test_a_bad_study_is_refused_before_any_cell_runs(command, study, tmp_path, changes, cause):
    status, _, error = command("compare", write_yaml(tmp_path / "study.yaml", study | changes))
    assert status == 2 and cause in error and "study.yaml" in error
    assert not (tmp_path / "runs").exists()


def test_the_papers_figures_stand_beside_ours_and_are_called_its_own(command, study, tmp_path):
    study["models"] = {"ridge": {"baseline": "ridge", "grid": {"baseline.span": [0.05, 0.5]}}}
    study["paper"] = {
        "source": "<Table 9>",
        "metrics": ["r"],
        "scores": {"ridge, span=0.5": [0.123]},
    }
    study["subjects"] = [1]
    status, out, _ = command("compare", write_yaml(tmp_path / "study.yaml", study))
    assert status == 0 and "were not measured here" in out
    short, long = csv.DictReader(Path("runs/study/paper.csv").read_text().splitlines())
    assert (short["r, the paper's"], long["r, the paper's"]) == ("", "0.123")
    assert float(short["r, ours"]) != float(long["r, ours"]) > 0.5
    assert "&lt;Table 9&gt;" in Path("runs/study/report.html").read_text(encoding="utf-8")
