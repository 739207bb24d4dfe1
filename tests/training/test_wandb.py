import json
import os
import shutil
import sys
from pathlib import Path

import pytest
import wandb

from emgzoo.storage.plain_yaml import read_yaml
from emgzoo.training.recipe import override
from emgzoo.training.run import run_recipe
from tests.helpers import write_yaml
from tests.training.sabotage import run_until_it_breaks


@pytest.fixture(autouse=True)
def _render_only_if_asked(request, monkeypatch):
    if "pictures" not in request.fixturenames:  # rendering is half of a run's time
        monkeypatch.setattr(wandb, "Image", lambda _: 0)


@pytest.fixture
def logged(recipe):
    yield override(recipe, {"wandb": {"offline": True, "project": "tests"}})
    wandb.teardown()


@pytest.fixture
def endings(monkeypatch):
    """The id and exit code of each run that is finished."""
    ended, finish = [], wandb.Run.finish

    def note(run, exit_code=0):
        ended.append((run.id, exit_code))
        finish(run, exit_code)

    monkeypatch.setattr(wandb.Run, "finish", note)
    return ended


@pytest.mark.parametrize("log_model", [False, True])
def test_offline_it_gets_settings_metrics_and_plots_but_no_paths(logged, pictures, log_model):
    folder = run_recipe(override(logged, {"wandb.log_model": log_model}))
    wandb.teardown()  # its background process may still be writing the log
    (log,) = folder.glob("wandb/offline-run-*/*.wandb")
    for expected in ("batches_per_epoch", "val/r", "test/r", "test/angles"):
        assert expected.encode() in log.read_bytes()
    assert (b"model.safetensors" in log.read_bytes()) == log_model
    for private in () if log_model else (logged["data"]["root"], logged["out"], sys.executable):
        assert private.encode() not in log.read_bytes()
    assert list(log.parent.rglob("*.png"))
    assert (folder / "metrics.csv").exists()


@pytest.mark.slow
def test_a_run_keeps_its_id_when_resumed_and_says_how_it_ended(logged, endings):
    run_until_it_breaks(logged)
    run_until_it_breaks(logged | {"resume": True}, "term")
    shutil.rmtree(run_recipe(logged | {"resume": True}))
    run_until_it_breaks(logged)
    ids, codes = zip(*endings, strict=True)
    assert codes == (1, 143, 0, 1)
    assert ids[0] == ids[1] == ids[2] != ids[3]


@pytest.mark.slow
def test_an_id_that_the_server_has_deleted_is_replaced(logged, endings, monkeypatch):
    run_until_it_breaks(logged)
    init = wandb.init

    def refuse_the_old(**settings):
        if settings["id"] == endings[0][0]:
            raise wandb.errors.CommError("run was previously created and deleted; try a new id")
        return init(**settings)

    monkeypatch.setattr(wandb, "init", refuse_the_old)
    with pytest.warns(UserWarning, match="deleted from wandb"):
        folder = run_recipe(logged | {"resume": True})
    assert json.loads((folder / ".run.json").read_text())["wandb_id"] == endings[1][0]


def test_a_sweeps_arguments_and_id_are_taken(recipe, command, endings, monkeypatch):
    for name, value in (("SWEEP_ID", "sweep"), ("RUN_ID", "agents"), ("PROJECT", "theirs")):
        monkeypatch.setenv(f"WANDB_{name}", value)
    wandb.teardown()
    file = write_yaml(Path("r.yaml"), recipe | {"out": "runs"})
    swept = [
        *("--data.subjects=[1, 2]", "--data.stride=None", "--model.learning_rate=1e-05"),
        *("--model.front_end={'mu': None, 'span': 0.12}", "--model.compile=False"),
    ]
    status, _, error = command("fit", *swept, file, "--trainer.max_epochs=1")
    wandb.teardown()
    assert status == 0, error
    data, model = (read_yaml(Path("runs/run/recipe.yaml"))[key] for key in ("data", "model"))
    assert (data["subjects"], data.get("stride"), model["learning_rate"]) == ([1, 2], None, 1e-5)
    assert (model["front_end"]["mu"], model["front_end"]["span"]) == (None, 0.12)
    assert endings == [("agents", 0)]


@pytest.mark.parametrize("refusal", [wandb.errors.UsageError, wandb.errors.AuthenticationError])
def test_without_a_login_it_says_what_to_do_and_that_works(recipe, command, monkeypatch, refusal):
    init = wandb.init

    def refuse_unless_offline(**settings):
        if os.environ["WANDB_MODE"] != "dryrun":  # as Lightning sets it for `offline`
            raise refusal("No API key configured. Use `wandb login` to log in.")
        return init(**settings)

    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setattr(wandb, "init", refuse_unless_offline)
    changes = {"wandb": True, "resume": True, "trainer.max_epochs": 0}
    file = write_yaml(Path("r.yaml"), override(recipe, changes))
    status, _, error = command("fit", file)
    assert status == 2 and "--wandb.offline true" in error.splitlines()[-1]
    assert command("fit", file, "--wandb.offline", "true")[0] == 0
    wandb.teardown()
    assert [folder.name for folder in Path(recipe["out"]).iterdir()] == ["run"]
