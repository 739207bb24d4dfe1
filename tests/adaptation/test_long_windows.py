"""Gestures that a model for angles has learnt, alone or beside its angles."""

from dataclasses import replace

import numpy as np
import pytest

import emgzoo
from emgzoo.models.core.optimising import Tuning
from tests.armband import RATE, found, unlabelled, worn
from tests.helpers import calibrating_briefly

pytestmark = pytest.mark.usefixtures("brief_calibration")

MOVEMENTS = (0, 1, 0, 2, 0, 3, 0, 4)
UNEVEN = np.array([1.6, 0.7, 1.0, 1.4, 0.6, 1.2, 0.8, 1.5])
TODAY = {"turn": 2, "gains": UNEVEN, "seconds": 2}


@pytest.fixture(
    scope="module",
    params=[
        ("metakernel", ["gesture"]),
        ("metakernel", ["angles", "gesture"]),
        pytest.param(("sbert-ohem", ["angles", "gesture"]), marks=pytest.mark.slow),
    ],
    ids=str,
)
def mine(request):
    name, targets = request.param
    steps = {} if name == "metakernel" else {"steps": 10}
    shown = worn(MOVEMENTS * 2, seconds=2)
    with calibrating_briefly():
        return emgzoo.finetune(emgzoo.load(name), shown, targets=targets, **steps)


@pytest.fixture
def few_steps(monkeypatch):
    monkeypatch.setattr(Tuning, "steps_for", lambda *_: 10)


def assert_recovered(mine, today):
    before = emgzoo.score(mine, worn(MOVEMENTS, seed=2, seconds=2))
    after = emgzoo.score(today, worn(MOVEMENTS, seed=2, **TODAY))
    assert found(today)["turns"] == [2] and before["accuracy"] > 0.85
    assert all(after[name] > before[name] - 0.04 for name in {"r", "accuracy"} & set(before))


def test_a_turn_and_the_gains_are_undone_without_labels(mine):
    today = emgzoo.adapt(mine, unlabelled(worn(MOVEMENTS[::-1], seed=1, **TODAY)))
    np.testing.assert_allclose(found(today)["gains"], UNEVEN, rtol=0.15)
    assert_recovered(mine, today)


def test_the_same_sitting_changes_nothing(mine):
    today = emgzoo.adapt(mine, unlabelled(worn(MOVEMENTS[::-1], seed=1, seconds=2)))
    assert found(today)["findings"] == ["Nothing has changed."]


def test_labels_without_angles_add_a_gesture(mine, few_steps):
    shown = replace(worn((*MOVEMENTS, 0, 5), seed=1, **TODAY), angles=None)
    today = emgzoo.adapt(mine, shown)
    assert "Gesture 5 was added." in found(today)["findings"]
    assert_recovered(mine, today)
    assert emgzoo.score(today, worn((0, 5), seed=3, **TODAY))["accuracy"] > 0.8


def test_rest_and_one_labelled_gesture_show_a_turn(mine, few_steps):
    shown = replace(worn((0, 2), seed=1, turn=2), angles=None)
    assert found(emgzoo.adapt(mine, shown))["turns"] == [2]


def test_a_stream_follows_a_turn(mine):
    live = mine.stream(RATE, "torch", adapt=True)
    live.push(worn(MOVEMENTS, seed=1, **TODAY).emg)
    live.wait()
    assert_recovered(mine, live.model)
    assert np.all(live.push(worn((0, 3), seed=4, **TODAY).emg).gesture[-10:] == 3)
