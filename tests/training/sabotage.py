"""Breaking a run in the middle, and looking at what it left."""

import os
import signal
from pathlib import Path

import pytest
import torch
from lightning import Callback

from emgzoo.training.run import run_recipe

rates = []


class Sabotage(Callback):
    """Notes each learning rate. In the second epoch, does what SABOTAGE in the environment says."""

    def on_train_batch_start(self, trainer, model, batch, index):
        rates.append(trainer.optimizers[0].param_groups[0]["lr"])
        if (trainer.current_epoch, index) != (1, 2):
            return
        if os.environ.get("SABOTAGE") == "nan":
            batch["windows"].fill_(torch.nan)
        if os.environ.get("SABOTAGE") == "crash":
            raise RuntimeError("crash")
        if os.environ.get("SABOTAGE") == "term":
            os.kill(os.getpid(), signal.SIGTERM)


def run_until_it_breaks(recipe, how="crash"):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SABOTAGE", how)
        with pytest.raises(RuntimeError if how == "crash" else SystemExit, match=r"crash|143"):
            run_recipe(recipe)


def checkpoint(folder):
    return torch.load(Path(folder) / "last.ckpt", weights_only=True)


def assert_same_weights(*folders):
    torch.testing.assert_close(*(checkpoint(f)["state_dict"] for f in folders), rtol=0, atol=0)
