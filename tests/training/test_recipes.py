"""Every recipe in the repository runs for a few steps, on generated files of the right layout."""

import csv
import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch

import emgzoo
from emgzoo.data.simulator import simulate_grid
from emgzoo.evaluation.studies.study_file import read_study
from emgzoo.training.recipe import instantiate, override, read_recipe
from emgzoo.training.run import run_recipe
from tests import layouts
from tests.armband import both, worn
from tests.helpers import ROOT, write_npz, write_yaml

RECIPES = ROOT / "recipes"
RUNNABLE = [
    f
    for kind in ("pretrain", "papers", "examples")
    for f in sorted(RECIPES.glob(f"{kind}/**/*.yaml"))
]
FEW_STEPS = {
    "data.batches_per_epoch": 2,
    "data.batch_size": 2,
    "trainer.max_epochs": 1,
    "trainer.limit_val_batches": 1,
    "trainer.limit_test_batches": 1,
    "trainer.precision": 32,
    "trainer.enable_progress_bar": False,
    "trainer.enable_model_summary": False,
}


def long_exposure(folder, database):
    raw = emgzoo.simulate(channels=12, rate=2000, kind="raw", movements=23, trial_seconds=0.3)
    raw.gesture = np.where(raw.gesture > 0, raw.gesture + 17, 0)
    layouts.write_ninapro(raw, folder, database=database, subject=1, exercise=2)


def flexemg(folder):
    for seed, session in enumerate(("Session1Train", "Session1Test")):
        grid = simulate_grid(grid=(16, 4), rate=1000, repetitions=1, trial_seconds=7, subject=seed)
        layouts.write_flexemg([grid], folder, 1, session)


def force_alone(folder):
    grid = simulate_grid(grid=(8, 8), rate=2048, gestures=1, repetitions=1)
    write_npz(folder / "ramp.npz", emgzoo.Recording(grid.emg, grid.rate, force=grid.force))


def kanoga(folder):
    (folder / "sub1").mkdir()
    for trial in range(1, 6):
        motions = {n: worn([g], seed=10 * n + trial) for n, g in ((1, 0), (2, 1), (6, 3))}
        motions[9] = both(1, 3, seed=trial)
        for motion, recording in motions.items():
            np.savetxt(folder / f"sub1/M{motion}T{trial}.csv", recording.emg[:400], delimiter=",")


WRITERS = {
    "metakernel-gesture-pairs": kanoga,
    "db1": lambda f: layouts.write_ninapro(
        emgzoo.simulate(movements=1, repetitions=10, trial_seconds=2), f, database=1, subject=1
    ),
    "db2": lambda f: long_exposure(f, 2),
    "db7": lambda f: long_exposure(f, 7),
    "intensity": lambda f: layouts.write_contraction_intensity(
        [simulate_grid(grid=(1, 8), rate=1000, gestures=2, trial_seconds=3)], f, 1
    ),
    "li-2023": lambda f: write_npz(
        f / "S1.npz", simulate_grid(gestures=2, repetitions=8, trial_seconds=0.15)
    ),
    "hua-2020": lambda f: write_npz(
        f / "S1.npz", simulate_grid(grid=(1, 8), rate=1000, repetitions=5, trial_seconds=1)
    ),
    "myo-wrist": lambda f: write_npz(
        f / "S1.npz", simulate_grid(grid=(1, 8), rate=200, repetitions=6, trial_seconds=8)
    ),
    "flexemg": flexemg,
    "hd-force": force_alone,
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    @cache
    def generated(layout):
        folder = tmp_path_factory.mktemp(layout)
        WRITERS[layout](folder)
        return str(folder)

    return generated


def layout_of(path, data):
    if data["class_path"] == "HDsEMGDataModule" or path.stem in WRITERS:
        return next(
            (name for name in (path.stem, path.parent.name) if name in WRITERS), "intensity"
        )
    return f"db{data.get('database', 1)}"


@pytest.mark.slow
@pytest.mark.parametrize("path", RUNNABLE, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_recipe_runs(path, files, tmp_path):
    recipe = read_recipe(path)
    changes = FEW_STEPS | {
        "data.root": files(layout_of(path, recipe["data"])),
        "out": str(tmp_path),
        "data.allow_missing": True,
    }
    if "subjects" in recipe["data"]:
        changes["data.subjects"] = [1]
    if path.parent.parent.name == "papers" and recipe["data"].get("movements"):
        changes["data.movements"] = recipe["data"]["movements"][:1]  # fewer windows to score
        changes["trainer.limit_val_batches"] = 0  # at the papers' sizes, the test is enough
    if path.stem == "myo-wrist":
        changes["data.subjects"] = None
    if recipe["model"].get("embedding") == "dense":
        changes["model.width"] = 8  # at full width, its checkpoint is 750 MB
    folder = run_recipe(override(recipe, changes), extensible=False)
    scores = json.loads((folder / "test_metrics.json").read_text())["mean"]
    assert scores and np.isfinite(list(scores.values())).all()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(RECIPES.glob("studies/*.yaml")), ids=lambda path: path.stem)
def test_every_model_of_a_study_can_be_built(path):
    cells = read_study(path, {"data.root": "files", "subjects": [1, 2, 3], "seeds": [0]}).cells
    assert len({cell.name for cell in cells}) == len(cells) > 1
    for cell in cells:
        if cell.kind == "recipe" and cell.subject == "1":
            with torch.device("meta"):  # the largest has 62 million weights
                instantiate(cell.settings, cell.method)


@pytest.mark.parametrize("study", ["lin-2023", "lin-2023-min-max"])
def test_each_sbert_is_its_bert_with_one_smoother(study):
    cells = read_study(f"studies/{study}", {"data.root": "files", "subjects": [1]}).cells
    models = {cell.method: cell.settings["model"] for cell in cells}
    for loss in ("", "-ghm", "-ohem"):
        bert, sbert = ({"ohem_share": 0.75} | models[name + loss] for name in ("bert", "sbert"))
        assert sbert == bert | {"front_end": models["sbert"]["front_end"]}


PAPER_STUDIES = {"lin-2023": "db2", "lin-2024": "db2", "chen": "db2", "li-2023": "li-2023"}
PAPER_STUDIES |= {"hua-2020": "hua-2020"}


@pytest.mark.parametrize("path", sorted(RECIPES.glob("studies/*.yaml")), ids=lambda path: path.stem)
def test_a_papers_figures_belong_to_methods_of_its_study(path):
    every_alpha = {"models.multi-task.grid": {"model.alpha": [n / 10 for n in range(1, 11)]}}
    changes = every_alpha if path.stem == "hua-2020-amputees" else {}
    study = read_study(path, {"data.root": "files", "subjects": [1, 2, 3]} | changes)
    labels = {str(cell).partition(", subject")[0] for cell in study.cells}
    assert set(study.paper.scores if study.paper else ()) <= labels
    assert bool(study.paper) == path.stem.startswith(tuple(PAPER_STUDIES))


# The others take minutes, so they run only when this variable names them.
@pytest.mark.slow
@pytest.mark.parametrize(
    "study", os.environ.get("EMGZOO_TEST_STUDIES", "lin-2024 li-2023 hua-2020-150ms").split()
)
def test_a_papers_study_runs_to_its_table(study, files, command, no_pictures):
    layout = next(layout for start, layout in PAPER_STUDIES.items() if study.startswith(start))
    root = Path(files(layout))
    if layout != "db2":
        manifest = {"recordings": [{"path": str(root / "S1.npz"), "subject": "1"}]}
        root = write_yaml(Path("lab.yaml"), manifest)
    few = {key: value for key, value in FEW_STEPS.items() if key.startswith("trainer")}
    few |= {"data.batches_per_epoch": 2, "data.batch_size": 2}
    flags = ["--data.root", root, "--subjects=[1]", "--seeds=[0]", f"--set={json.dumps(few)}"]
    status, out, _ = command("compare", f"studies/{study}", *flags)
    assert status == 0 and "the paper's" in out, out
    rows = list(csv.reader(Path(f"runs/{study}/paper.csv").read_text().splitlines()))[1:]
    assert all(np.isfinite(float(row[1])) for row in rows) and any(row[2] for row in rows)


@pytest.mark.parametrize(
    ("study", "bins"),
    [("hua-2020", (5, 100)), ("hua-2020-150ms", (5, 75)), ("hua-2020-amputees", (1, 100))],
)
def test_huas_studies_drop_the_bins_that_the_paper_drops(study, bins):
    cells = read_study(f"studies/{study}", {"data.root": "files", "subjects": [1]}).cells
    settings = next(cell.settings for cell in cells if cell.method == "single-task")
    assert instantiate(settings, study).model.front_end.spectrum_bins == range(*bins)
