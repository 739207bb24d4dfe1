"""What is compiled or replayed, and how gradients come back. tests/gpu has real CUDA graphs."""

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import GradientAccumulationScheduler, StochasticWeightAveraging

import emgzoo

PERSON = emgzoo.simulate(movements=2, repetitions=1, trial_seconds=2)
pytestmark = pytest.mark.usefixtures("brief_calibration")


class Mine(emgzoo.models.FIT):
    pass


class Stated(Mine):
    cuda_graphs = True


def tuned(model, **options):
    return emgzoo.finetune(model, PERSON, steps=5, distil=False, **options).state_dict()


@pytest.fixture
def replays(monkeypatch):
    """A stand-in that, as a graph does, overwrites its last output and lets nothing be read."""
    kept, count = [], []

    def replay(_, function, batch):
        with monkeypatch.context() as capturing:
            capturing.setattr(torch.Tensor, "__float__", None)
            loss, gradients, weights = function(batch)
        kept[:] = kept or gradients
        torch._foreach_copy_(kept, gradients)
        count.append(1)
        return loss, kept, weights

    monkeypatch.setattr("emgzoo.models.core.fast_loss.is_cuda", lambda _: True)
    monkeypatch.setattr("emgzoo.data.cuda_graphs.CUDAGraphs.replay", replay)
    monkeypatch.setattr("emgzoo.calibration.finetune.has_bf16", lambda _: False)
    return count


def test_accumulated_gradients_are_those_of_plain_steps(replays):
    model, twice = emgzoo.load("fit"), GradientAccumulationScheduler({0: 2})
    replayed = tuned(model, callbacks=twice)
    model.cuda_graphs, count = False, len(replays)
    torch.testing.assert_close(replayed, tuned(model, callbacks=twice), rtol=0, atol=0)
    assert len(replays) == count > 0


def test_a_users_python_is_passed_over_only_with_their_leave(replays):
    (hooked := emgzoo.load("fit")).embed.register_forward_hook(lambda *_: None)
    for model in (hooked, Mine.from_pretrained("fit")):
        tuned(model)
    tuned(emgzoo.load("fit"), loss="mae")
    assert not replays
    tuned(Stated.from_pretrained("fit"))
    assert len(replays) == 5


def test_the_pass_that_averages_batch_norms_is_not_replayed(replays):
    tuned(emgzoo.load("fit"), callbacks=StochasticWeightAveraging(1e-4))
    assert len(replays) == 5


def test_a_loss_is_compiled_once_for_a_fit_and_not_for_finetune(monkeypatch, person):
    class Starting(emgzoo.models.FIT):
        def on_fit_start(self):
            pass

    compiled = []
    monkeypatch.setattr(torch, "compile", lambda loss: compiled.append(loss.__self__) or loss)
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar"), False)
    data = emgzoo.data.RecordingsDataModule(person, val=[])
    Trainer(max_steps=3, **quiet).fit(model := Starting(width=8, compile=True), data)
    tuned(model)
    assert compiled == [model]
