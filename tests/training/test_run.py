import csv
import errno
import json
import os
from pathlib import Path

import pytest
import torch

import emgzoo
from emgzoo import EmgzooError
from emgzoo.storage import locks
from emgzoo.storage.plain_yaml import read_yaml
from emgzoo.training import run_folder
from emgzoo.training.recipe import instantiate, override, read_recipe
from emgzoo.training.recipe_keys import parse_overrides
from emgzoo.training.run import run_recipe
from tests.helpers import write_yaml
from tests.training.sabotage import checkpoint, rates, run_until_it_breaks


def test_a_run_leaves_its_own_folder_and_keeps_the_best_epoch(recipe, db1):
    folder = run_recipe(override(recipe, {"data.subjects": None}))
    rows = list(csv.DictReader((folder / "metrics.csv").read_text().splitlines()))
    results = json.loads((folder / "test_metrics.json").read_text())
    assert [row["epoch"] for row in rows] == ["0", "1", "2"]
    assert results["best_validation_score"] == max(float(row["val/r"]) for row in rows)
    assert results["mean"]["r"] == pytest.approx(
        sum(s["r"] for s in results["subjects"].values()) / 3
    )
    model = emgzoo.load(folder)
    assert model.provenance["training"]["subjects"] == ["1", "2", "3"]
    assert str(db1) not in json.dumps(model.provenance)

    again = run_recipe(read_recipe(folder / "recipe.yaml"))
    assert again != folder
    assert json.loads((again / "test_metrics.json").read_text())["mean"] == results["mean"]


@pytest.mark.parametrize("changes", [{"fast_dev_run": True}, {"max_steps": 3}, {"max_epochs": 0}])
def test_runs_that_are_cut_short_still_leave_a_model(recipe, changes):
    folder = run_recipe(override(recipe, {"trainer": changes}))
    assert not emgzoo.load(folder).needs_calibration
    assert (folder / "test_metrics.json").exists()


@pytest.mark.parametrize(
    ("changes", "extensible", "expected", "stays"),
    [
        ({}, True, [5, 10, 15, 18], True),
        ({}, False, [5, 10, 15], False),
        ({"trainer.enable_checkpointing": False}, True, [], False),
    ],
)
def test_it_is_saved_every_five_minutes_and_at_its_end(
    recipe, a_minute_a_step, monkeypatch, changes, extensible, expected, stays
):
    written, replace = [], os.replace
    monkeypatch.setattr(
        os, "replace", lambda a, b: written.append((Path(b).name, len(rates))) or replace(a, b)
    )
    rates.clear()
    folder = run_recipe(override(recipe, changes | {"data.val": []}), extensible=extensible)
    assert [step for name, step in written if name == "last.ckpt"] == expected
    assert [step for name, step in written if name == "model.safetensors"] == [10, 15, 18]
    assert (folder / "last.ckpt").exists() == stays


def test_without_checkpoints_max_time_ends_a_run_that_could_never_go_on(recipe):
    changes = {"trainer.enable_checkpointing": False, "trainer.max_time": "00:00:00:00"}
    assert run_folder.is_finished(run_recipe(override(recipe, changes)))


def test_a_crash_before_any_checkpoint_keeps_the_best_model_so_far(recipe):
    run_until_it_breaks(recipe)
    assert not emgzoo.load(Path(recipe["out"]) / "run").needs_calibration


def test_a_nan_loss_keeps_the_last_good_checkpoint(recipe, monkeypatch, a_minute_a_step):
    monkeypatch.setenv("SABOTAGE", "nan")
    with pytest.raises(EmgzooError, match="loss became nan"):
        run_recipe(recipe)
    assert checkpoint(Path(recipe["out"]) / "run")["epoch"] == 0


def test_a_full_disk_keeps_the_last_good_checkpoint(recipe, monkeypatch, a_minute_a_step):
    folder, write = Path(recipe["out"]) / "run", Path.write_bytes

    def fill_up(path, content):
        if "last.ckpt" in str(path) and (folder / "last.ckpt").exists():
            write(path, content[:100])
            raise OSError(errno.ENOSPC, "full")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(EmgzooError, match=r"last\.ckpt.*No space left"):
        run_recipe(recipe)
    assert checkpoint(folder)["epoch"] == 0
    assert not list(folder.glob(".*.partial"))


@pytest.mark.slow
def test_a_live_run_is_not_resumed_by_another(recipe, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    resolved = instantiate(recipe, "recipe").resolved()
    with run_folder.claim(resolved, None), pytest.raises(EmgzooError, match="still going"):
        run_recipe(recipe | {"resume": True})


def test_a_recipe_starts_from_a_registry_name(recipe):
    recipe = recipe | {"pretrained": "fit", "model": {"learning_rate": 1e-9}}
    tuned = emgzoo.load(run_recipe(override(recipe, {"trainer.max_epochs": 1})))
    torch.testing.assert_close(tuned.embed.weight, emgzoo.load("fit").embed.weight)


def test_look_ahead_is_scored_at_the_moment_predicted(recipe):
    ahead = {"target_delay": 0.2, "smoothing": 0.2, "smooth_ahead": True}
    changes = {"model.front_end": ahead, "data.batches_per_epoch": 40, "model.loss": "mse"}
    folder = run_recipe(override(recipe, changes | {"data.val": []}))
    results = json.loads((folder / "test_metrics.json").read_text())
    assert results["look_ahead_seconds"] == pytest.approx(0.36)
    assert results["mean"]["r"] > 0.9
    assert (
        emgzoo.score(emgzoo.load(folder), emgzoo.read(recipe["data"]["root"], subject=1))["r"] > 0.9
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"modle.width": 8}, "did you mean 'model'"),
        ({"model.widht": 8}, "'model.widht'; did you mean 'model.width'"),
        ({"data.bach_size": 8}, "did you mean 'data.batch_size'"),
        ({"trainer.max_epoch": 8}, "did you mean 'trainer.max_epochs'"),
        ({"data.augment.gian": 1}, "gian"),
        ({"model.front_end.spam": 1}, "did you mean 'span'"),
        ({"model.class_path": "sbret"}, "did you mean 'sbert'"),
        ({"model.width": "wide"}, "width"),
        ({"model.loss": "ohm"}, "did you mean 'ohem'"),
        ({"data.root": None}, "--data.root"),
        ({"data.root": "nowhere"}, "nowhere"),
        ({"pretrained": "fti"}, "did you mean 'fit'"),
        ({"pretrained": "fit"}, "is a fit model"),
        ({"trainer.accelerator": "abacus"}, "abacus"),
        ({"ckpt_path": "none.ckpt"}, "no such checkpoint"),
    ],
)
def test_a_bad_recipe_is_one_line_and_leaves_no_folder(recipe, changes, cause):
    with pytest.raises(EmgzooError, match=cause) as caught:
        run_recipe(override(recipe, changes))
    assert "\n" not in str(caught.value)
    assert not Path(recipe["out"]).exists()


def test_overrides_bases_and_both_styles_of_arguments(recipe, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_yaml(tmp_path / "base.yaml", recipe)
    (tmp_path / "mine.yaml").write_text(
        "base: ~/base.yaml\nmodel:\n  init_args: {weight_decay: 1e-3}"
    )
    flags = [
        "--model.init_args.width=32",
        "--data.subjects",
        "[1, 2]",
        "--resume",
        "--data.root",
        "~/a: b",
    ]
    cli = instantiate(override(read_recipe("~/mine.yaml"), parse_overrides(flags)), "recipe")
    assert (cli.model.hparams.width, cli.model.hparams.weight_decay, cli.model.patch) == (
        32,
        0.001,
        2,
    )
    assert (cli.datamodule.subjects, cli.datamodule.root) == (["1", "2"], tmp_path / "a: b")
    assert cli.resolved()["resume"] and cli.resolved()["name"] == "mine"
    assert read_yaml(tmp_path / "base.yaml") == recipe


def test_a_run_without_a_test_is_finished_and_has_no_scores(recipe, command):
    file = write_yaml(Path("recipe.yaml"), override(recipe, {"trainer.limit_test_batches": 0}))
    status, out, _ = command("fit", file)
    assert status == 0 and "Test: nothing was scored" in out
    assert run_folder.is_finished(Path(recipe["out"]) / "run")
