import csv
import json
import math
import shutil
from functools import reduce
from pathlib import Path

import pytest
import torch

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.training.identity import differences
from emgzoo.training.recipe import instantiate, override, read_recipe
from emgzoo.training.run import run_recipe
from tests.helpers import small_recipe, write_yaml
from tests.layouts import write_ninapro
from tests.training.sabotage import assert_same_weights, checkpoint, rates, run_until_it_breaks

NO_TIME = "00:00:00:00"


def log(folder):
    rows = csv.DictReader((folder / "metrics.csv").read_text().splitlines())
    return [float(value) for row in rows for key, value in row.items() if key != "seconds"]


def results(folder):
    return json.loads((folder / "test_metrics.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "changes"),
    [
        ("term", {"trainer.enable_progress_bar": True}),
        ("crash", {"checkpoint_every": 0, "data.num_workers": 1}),
        ("ctrl-c", {"data.val": [], "model": {"schedule": "step", "decay_every": 1}}),
        ("crash", {"model": {"schedule": "step", "decay_every": 1}}),
        ("crash", {"trainer.max_steps": 15}),
        ("term", {"trainer.max_steps": 15, "trainer.max_epochs": -1}),
        ("term", {"trainer.accumulate_grad_batches": 2, "trainer.val_check_interval": 2}),
    ],
    ids=str,
)
def test_a_resumed_run_ends_as_an_unbroken_one(recipe, how, changes, a_minute_a_step):
    recipe = override(recipe, {"checkpoint_every": 360} | changes)
    unbroken = run_recipe(recipe | {"name": "unbroken", "checkpoint_every": 1e9})
    run_until_it_breaks(recipe, how)
    rates.clear()
    resumed = run_recipe(recipe | {"resume": True})
    assert resumed.name == "run"
    assert_same_weights(resumed, unbroken)
    assert emgzoo.load(resumed).head.weight.equal(emgzoo.load(unbroken).head.weight)
    assert log(resumed) == pytest.approx(log(unbroken), rel=1e-5)
    assert results(resumed)["mean"] == results(unbroken)["mean"]
    done = changes.get("trainer.max_steps", 18) - len(rates)
    assert done >= 8 if how != "crash" or "checkpoint_every" in changes else done == 6


def test_a_finished_run_is_left_alone_even_without_its_data(recipe, db1, tmp_path, caplog):
    root = shutil.copytree(db1, tmp_path / "data")
    recipe = override(recipe, {"resume": True, "data.root": str(root), "trainer.max_epochs": 1})
    folder = run_recipe(recipe)
    with caplog.at_level("INFO", "emgzoo"):
        assert run_recipe(recipe | {"seed_everything": 5}) != folder
    assert "differs in seed_everything" in caplog.text
    assert run_recipe(override(recipe, {"trainer.gradient_clip_val": 1.0})) != folder
    written = (folder / "last.ckpt").stat().st_mtime_ns
    shutil.rmtree(root)
    assert run_recipe(recipe) == folder
    assert (folder / "last.ckpt").stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_run_follows_its_data_to_another_folder_but_not_to_other_content(recipe, db1, tmp_path):
    recipe = override(recipe, {"trainer.max_epochs": 2, "data.batches_per_epoch": 3})
    unbroken = run_recipe(recipe | {"name": "unbroken"})
    run_until_it_breaks(recipe, "term")
    scratch = shutil.copytree(db1, tmp_path / "scratch")
    moved = override(recipe, {"data.root": str(scratch), "resume": True})
    resumed = run_recipe(moved)
    assert resumed.name == "run"
    assert_same_weights(resumed, unbroken)
    other = emgzoo.simulate(9, movements=3, repetitions=10, trial_seconds=2.04)
    write_ninapro(other, scratch, database=1, subject=1)
    assert run_recipe(moved).name == "run-2"


def test_max_time_pauses_a_run_and_each_call_takes_it_further(recipe, command, tmp_path):
    recipe = override(recipe, {"data.batches_per_epoch": 2, "trainer.max_epochs": 2})
    unbroken = run_recipe(recipe | {"name": "unbroken"})
    file = write_yaml(tmp_path / "r.yaml", override(recipe, {"trainer.max_time": NO_TIME}))
    folder = unbroken.with_name("run")
    for step in (1, 2, 3, 4):
        status, out, _ = command("fit", file, "--resume", "true")
        assert (status, checkpoint(folder)["global_step"]) == (0, step)
        assert ("paused" in out) == (step < 4) != results(folder)["finished"]
    assert_same_weights(folder, unbroken)
    assert results(folder)["mean"] == results(unbroken)["mean"]


def test_max_time_as_the_only_limit_finishes_a_run(recipe):
    limits = {"max_time": "00:00:00:01", "max_epochs": -1}
    assert results(run_recipe(override(recipe, {"trainer": limits})))["finished"]


def test_a_run_of_the_first_release_is_resumed_on_other_hardware(recipe):
    run_until_it_breaks(recipe)
    folder = Path(recipe["out"]) / "run"
    notes, then = folder / ".run.json", read_recipe(folder / "recipe.yaml")
    notes.write_text(json.dumps({"began": 0, "fingerprint": "b6a10f37951af39e4d94f91c"}))
    write_yaml(folder / "recipe.yaml", override(then, {"trainer.precision": "bf16-mixed"}))
    (folder / "wandb" / "offline-run-20260101_120000-itsid").mkdir(parents=True)
    today = {"trainer.devices": 1, "trainer.precision": "auto", "resume": True}
    assert run_recipe(override(recipe, today)) == folder
    assert json.loads(notes.read_text())["wandb_id"] == "itsid"
    assert run_recipe(override(recipe, today)) == folder, "and it is still found afterwards"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "then", "now", "is_same"),
    [
        ("trainer.detect_anomaly", "absent", False, True),
        ("trainer.detect_anomaly", "absent", True, False),
        ("trainer.since_dropped", False, "absent", True),
        ("trainer.gradient_clip_val", 1.0, "absent", False),
        ("trainer.check_val_every_n_epoch", None, "absent", False),
        ("trainer.check_val_every_n_epoch", 1, None, False),
        ("model.front_end.vote", "absent", "absent", True),
        ("model.decay_every", "absent", 3, False),
        ("data.episodes.repetitions", "absent", "absent", True),
        ("data.episodes", {"support": 9}, None, False),
    ],
)
def test_a_key_that_one_side_lacks_is_no_difference_at_its_default(recipe, key, then, now, is_same):
    recipe = override(recipe, {"data.episodes.support": 9})
    theirs = instantiate(recipe, "").resolved()
    *sections, name = key.split(".")
    section = reduce(dict.get, sections, theirs)
    section.update({name: then})
    if then == "absent":
        del section[name]
    ours = instantiate(recipe if now == "absent" else override(recipe, {key: now}), "").resolved()
    assert list(differences(ours, theirs)) == ([] if is_same else [key])


def test_a_run_resumes_after_lightning_gains_an_argument(recipe):
    run_until_it_breaks(recipe)
    file = Path(recipe["out"]) / "run" / ".run.json"
    notes = json.loads(file.read_text())
    del notes["recipe"]["trainer"]["barebones"]
    file.write_text(json.dumps(notes | {"fingerprint": "of the older Lightning"}))
    assert run_recipe(recipe | {"resume": True}) == file.parent


class TestCheckpointOfAnotherRun:
    @pytest.fixture(scope="class")
    def start(self, db1, tmp_path_factory):
        sections = {"trainer": {"max_epochs": 1}, "data": {"subjects": [1]}}
        return run_recipe(small_recipe(db1, tmp_path_factory.mktemp("first"), **sections))

    @pytest.fixture
    def longer(self, recipe, start):
        rates.clear()
        return override(recipe, {"trainer.max_epochs": 2, "ckpt_path": str(start / "last.ckpt")})

    @pytest.mark.slow
    @pytest.mark.parametrize("schedule", ["cosine", "constant", "step"])
    def test_the_optimiser_takes_the_recipes_settings(self, longer, schedule):
        model = {"learning_rate": 0.02, "weight_decay": 0.3, "schedule": schedule, "decay_every": 1}
        (optimizer,) = checkpoint(run_recipe(override(longer, {"model": model})))[
            "optimizer_states"
        ]
        cosine = [(1 + math.cos(math.pi * (n / 13 - 0.1) / 0.9)) / 2 for n in range(7, 13)]
        factors = {"cosine": cosine, "constant": [1] * 6, "step": [0.5] * 6}[schedule]
        assert rates == pytest.approx([0.02 * factor for factor in factors])
        assert optimizer["param_groups"][0]["weight_decay"] == 0.3
        assert optimizer["state"][0]["step"] == 12, "its moments are kept"

    def test_the_rest_is_the_recipes_too(self, longer):
        changes = {
            "seed_everything": 7,
            "model": {"optimizer": "sgd", "loss": "mse", "front_end": {"smoothing": 0.2, "mu": 3}},
            "data.subjects": [2],
        }
        with pytest.warns(EmgzooWarning, match="another mu"):
            folder = run_recipe(override(longer, changes))
        model, stored = emgzoo.load(folder), checkpoint(folder)
        assert (model.pipeline.front_end.smoothing, model.pipeline.scaler.mu) == (0.2, 3)
        assert model.provenance["recipe"]["seed_everything"] == 7
        assert stored["RecordingsDataModule"]["seed"] == 7
        assert "betas" not in stored["optimizer_states"][0]["param_groups"][0]
        assert model.provenance["training"]["subjects"] == ["2"]
        assert model.provenance["pretrained"]["training"]["subjects"] == ["1"]
        torch.testing.assert_close(model.state_dict(), stored["state_dict"], rtol=0, atol=0)

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("changes", "cause"),
        [
            ({"model.width": 32}, "don't fit.*pretrained"),
            ({"model.layers": 0}, "don't fit"),
            ({"trainer.max_epochs": 0}, "has had 1 epochs"),
        ],
    )
    def test_one_that_does_not_fit_is_refused(self, longer, changes, cause):
        with pytest.raises(EmgzooError, match=rf"last\.ckpt.*{cause}"):
            run_recipe(override(longer, changes))
        assert not Path(longer["out"]).exists()


@pytest.mark.parametrize(
    ("name", "given", "key"),
    [
        ("StochasticWeightAveraging", {"swa_lrs": 1e-3}, "device"),
        ("ModelPruning", {"pruning_fn": "l1_unstructured", "amount": 0.1}, "pruning_fn"),
    ],
)
def test_an_argument_that_the_parser_cannot_write_is_kept(recipe, recwarn, name, given, key):
    callback = {"class_path": f"lightning.pytorch.callbacks.{name}", "init_args": given}
    folder = run_recipe(recipe := override(recipe, {"trainer.callbacks": [callback]}))
    assert_same_weights(folder, run_recipe(read_recipe(folder / "recipe.yaml") | {"name": "again"}))
    assert not [each for each in recwarn if "serialize" in str(each.message)]

    notes = json.loads((file := folder / ".run.json").read_text())
    arguments = notes["recipe"]["trainer"]["callbacks"][0]["init_args"]
    arguments[key] = f"Unable to serialize instance {arguments[key]}"  # as release 1.2 wrote it
    del notes["format_version"]
    file.write_text(json.dumps(notes))
    assert run_recipe(recipe | {"resume": True}) == folder
