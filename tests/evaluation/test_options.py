"""`evaluate` with the options of `finetune`."""

import inspect
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.evaluation.evaluate import across_sessions
from emgzoo.evaluation.holdout import hold_out
from emgzoo.evaluation.methods import NEXT_SESSION
from tests.helpers import small_model, write_npz

pytestmark = pytest.mark.usefixtures("brief_calibration")


@pytest.fixture(scope="module")
def short():
    """With rests that are long enough not to pass for a free hand, which takes training."""
    return emgzoo.simulate(movements=2, trial_seconds=5)


@pytest.mark.parametrize(("number", "tested"), [(6, {2, 5}), (2, {5})])
def test_validation_is_neither_calibrated_nor_tested_on(short, number, tested):
    held = hold_out([short], validation=[number])
    parts = held.calibration(), held.validation, held.test
    found = [{int(n) for trial in part for n in np.unique(trial.repetition)} for part in parts]
    assert found == [{1, 2, 3, 4, 5, 6} - tested - {number}, {number}, tested]
    assert f"validated on repetition {number}," in held.describe()


def test_mistakes(short):
    for options, message in [
        ({"validation": [2], "test_repetitions": [2]}, "would leak"),
        ({"validation": 1, "repetitions": [1]}, "would leak"),
        ({"validation": [9]}, "no repetition 9"),
        ({"validation": short}, "give their numbers"),
        ({"freeze": "head", "methods": "ridge"}, "freeze can have no effect"),
        ({"test": short, "test_repetitions": [2]}, "cannot apply"),
        ({"test": short, "methods": "ridge"}, "nothing is left"),
        ({"loss": "hubre", "methods": "ridge"}, "did you mean 'huber'"),
    ]:
        with pytest.raises(EmgzooError, match=message):
            emgzoo.evaluate("fit", short, **options)


@pytest.mark.slow
def test_each_method_gets_the_options_that_apply_to_it(short):
    runs, stopping = [], EarlyStopping("val/loss")

    class Noting(Callback):
        def on_train_end(self, trainer, module):
            runs.append("val/loss" in trainer.callback_metrics)

    options = {"steps": 2, "loss": torch.nn.L1Loss(), "freeze": "head", "distil": False}
    with warnings.catch_warnings(action="error", category=EmgzooWarning):
        report = emgzoo.evaluate(
            "fit",
            short,
            repetitions=[1],
            validation=[3],
            methods=["fine-tuned", "from-scratch", "ridge"],
            callbacks=[Noting(), stopping],
            **options,
        )
    assert runs == [True, True] and stopping.best_score == np.inf
    first, held, test = (short.select(repetitions=numbers) for numbers in ([1], [3], [2, 5]))
    by_hand = emgzoo.finetune(emgzoo.load("fit"), first, validation=held, **options)
    assert report.scores()["r"] == pytest.approx(emgzoo.score(by_hand, test)["r"])


@pytest.mark.slow
def test_across_sessions_the_first_calibration_is_validated(short, monkeypatch):
    monkeypatch.delitem(NEXT_SESSION, "labelled")  # which takes many steps
    later = short.emg * np.random.default_rng(0).normal(1, 0.02, short.emg.shape)
    days = [replace(short, session="1"), replace(short, emg=later, session="2")]
    options = {"steps": 1, "distil": False, "patience": 1}
    with warnings.catch_warnings(action="error", category=EmgzooWarning):
        report = across_sessions(small_model("fit"), days, [], validation=[6], **options)
    assert "calibrated on repetitions 1, 2, 3, 4, 5 of" in " ".join(report.protocol)


def test_from_scratch_takes_the_place_of_fine_tuning(short):
    options = {"methods": ["ridge", "fine-tuned"], "budgets": 1, "from_scratch": True}
    report = emgzoo.evaluate("metakernel", short, **options)
    assert [result.method for result in report.results] == ["from-scratch", "ridge"]


def test_every_option_of_finetune_has_a_flag_and_reaches_it(command, short, monkeypatch):
    given, real = {}, emgzoo.finetune

    def noting(model, recordings, **options):
        given.update(options)
        return real(model, recordings)

    monkeypatch.setattr("emgzoo.evaluation.methods.finetune", noting)
    flags = (
        "--mode lora --rank 2 --freeze head --loss mae --steps 3 --learning-rate 0.5 --seed 4 "
        "--weight-decay 0.25 --validation 3 --patience 1 --teacher fit --no-distil --combine a+b "
        "--postures fingers --callbacks {class_path:_Timer} --logger CSVLogger --from-scratch "
        "--repetitions 1 --test-share 0 --learn angles --device cpu"
    )
    words = [word.replace(":_", ": ") for word in flags.split()]
    assert command("finetune", "metakernel", write_npz(Path("p.npz"), short), *words)[0] == 0
    assert set(given) == set(inspect.signature(real).parameters) - {"model", "recordings"}
    assert (given["distil"], given["from_scratch"], given["learning_rate"]) == (False, True, 0.5)
    assert given["callbacks"] == [{"class_path": "Timer"}]


def test_a_test_that_overlaps_the_calibration_loses_that_part(short):
    options = {"repetitions": [1], "methods": "ridge"}
    report = emgzoo.evaluate("metakernel", short, test=short.select([1, 2]), **options)
    apart = emgzoo.evaluate("metakernel", short, test_repetitions=[2], **options)
    assert report.scores() == apart.scores() and "10.0 s of 20.0 s" in report.cautions[0]


def test_everyone_has_the_same_budgets(short):
    fewer = emgzoo.simulate(1, movements=2, repetitions=4, trial_seconds=3)
    results = emgzoo.evaluate("metakernel", [short, fewer], methods="ridge").results
    assert [result.repetitions for result in results] == [1, 2, 3] * 2
