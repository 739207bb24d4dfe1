"""Callbacks that recipes in the cluster tests name."""

import json
import os
import signal
import time
from pathlib import Path

import torch
from lightning import Callback

from emgzoo.training.interruptions import Interruptions


def wait_for_the_signal(trainer):
    (stopper,) = (c for c in trainer.callbacks if isinstance(c, Interruptions))
    Path("waiting").touch()
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline and not stopper._was_asked_to_stop:
        time.sleep(0.02)


class Interrupt(Callback):
    """Once, in the second epoch, does what INTERRUPT in the environment says."""

    def on_train_batch_start(self, trainer, model, batch, index):
        how = os.environ.get("INTERRUPT")
        if (trainer.current_epoch, index) != (1, 2) or os.environ.get("SLURM_RESTART_COUNT"):
            return
        if how == "term":
            os.kill(os.getpid(), signal.SIGTERM)
        elif how == "wait":
            wait_for_the_signal(trainer)
        elif how == "kill-in-save":
            write = Path.write_bytes

            def die_halfway(path, content):
                if "last.ckpt" not in str(path):
                    return write(path, content)
                write(path, content[: len(content) // 2])
                os.kill(os.getpid(), signal.SIGKILL)

            Path.write_bytes = die_halfway


class SlowFirstRank(Callback):
    """With INTERRUPT=slow, rank 1 is left waiting in an all-reduce. Rank 0 notes its rates."""

    def on_before_backward(self, trainer, model, loss):
        if not trainer.is_global_zero:
            return
        with Path("rates").open("a") as rates:
            print(trainer.optimizers[0].param_groups[0]["lr"], file=rates)
        if os.environ.get("INTERRUPT") == "slow" and trainer.global_step == 6:
            time.sleep(1)
            wait_for_the_signal(trainer)


class RanksAgree(Callback):
    """Fails the run unless all ranks end with the same weights, and notes how many there were."""

    def on_train_end(self, trainer, model):
        shared = model.state_dict()
        torch.testing.assert_close(shared, trainer.strategy.broadcast(shared), rtol=0, atol=0)
        Path(f"rank-{trainer.global_rank}-of-{trainer.world_size}").touch()


class NotesTraffic(Callback):
    """The windows that a rank encodes, and the steps after which ranks tell each other anything.

    Gradients, features and GHM's counts, which nobody waits for, are sent within the step.
    """

    def on_train_start(self, trainer, model):
        self.steps, self.within = set(), False

        def count(_layer, inputs):
            if self.within:
                self.encoded = len(inputs[0])

        model.embed.register_forward_pre_hook(count)

        def noting(collective):
            def noted(*arguments, **options):
                self.steps |= set() if self.within else {trainer.global_step}
                return collective(*arguments, **options)

            return noted

        for name in ("all_reduce", "broadcast"):
            setattr(torch.distributed, name, noting(getattr(torch.distributed, name)))

    def on_train_batch_start(self, *_):
        self.within = True

    def on_train_batch_end(self, trainer, model, outputs, batch, index):
        self.within = False

    def on_train_end(self, trainer, model):
        if trainer.is_global_zero:
            noted = {"steps": sorted(self.steps), "encoded": self.encoded}
            Path("traffic.json").write_text(json.dumps(noted))
