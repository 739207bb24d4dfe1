"""`adapt` keeps what it knew, and "Nothing has changed." means the same outputs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import emgzoo
from emgzoo.adaptation.memory import Memory
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.live.page.calibration import Calibrator, Progress
from emgzoo.live.page.repertoire import Repertoire
from tests.armband import found, unlabelled, worn
from tests.helpers import small_model

MOVEMENTS = (0, 1, 0, 2, 0, 3, 0, 4)
NOTHING = "Nothing has changed."


def assert_same_outputs(before, after, recording):
    for name, values in vars(before.predict(recording)).items():
        np.testing.assert_array_equal(values, getattr(after.predict(recording), name), name)


def session(number, movements, trial):
    """A cycle of movements, each trial a stretch. The frames hold the session's number."""
    stretch = np.arange(2 * movements).repeat(trial)
    angles = np.eye(movements, dtype="f4")[stretch % movements]
    return Memory(np.full((len(stretch), 10, 1), number, "f4"), stretch, {"angles": angles})


@given(st.integers(6, 14), st.integers(150, 280))
@pytest.mark.slow
def test_a_full_memory_keeps_every_movement_the_calibration_and_the_newest_session(
    movements, trial
):
    memory, front_end = session(0, movements, trial), FrontEnd(window=3.84)
    for number in range(1, 10):
        memory = memory.followed_by(session(number, movements, trial), front_end)
    assert len(memory) <= 16_384 and memory.labelled.all()
    for number in (0, 9):
        own = memory.targets["angles"][memory.frames[:, 0, 0] == number]
        assert own.any(axis=0).all()


def test_the_calibrations_share_of_the_memory_survives_saving(tmp_path):
    mine = emgzoo.finetune(emgzoo.load("metakernel"), worn(MOVEMENTS, seconds=1))
    today = emgzoo.adapt(mine, worn(MOVEMENTS, seed=1, seconds=1))
    assert found(today)["findings"] == ["Today's targets were learnt."]
    today.save(tmp_path / "m.safetensors")
    assert emgzoo.load(tmp_path / "m.safetensors").memory.later_rows == 200


@pytest.mark.parametrize("name", ["metakernel", "metakernel-gesture"])
def test_nothing_has_changed_means_the_same_outputs(name):
    mine = emgzoo.finetune(emgzoo.load(name), worn((0, 1, 2, 3, 4)))
    today = emgzoo.adapt(mine, unlabelled(worn((0, 4, 3, 2, 1), seed=1)))
    assert found(today)["findings"][0] == NOTHING
    assert_same_outputs(mine, today, worn(seed=2, gains=np.arange(8) != 2))


def test_a_turn_is_kept_through_rest_and_its_undoing_is_said():
    mine = emgzoo.finetune(emgzoo.load("metakernel"), worn(MOVEMENTS * 2, seconds=2))
    turned = emgzoo.adapt(mine, unlabelled(worn(MOVEMENTS, seed=1, turn=2)))
    rest = unlabelled(worn((0,) * 5, gains=np.arange(8) != 7))
    broken = emgzoo.adapt(turned, rest)
    assert found(broken)["dead"] == [7]
    assert emgzoo.score(broken, worn(seed=2, turn=2, gains=np.arange(8) != 7))["r"] > 0.8
    back = emgzoo.adapt(turned, unlabelled(worn(MOVEMENTS, seed=1)))
    assert "back as they were" in found(back)["findings"][0]


def test_a_channel_that_works_again_is_said():
    mine = emgzoo.finetune(emgzoo.load("metakernel"), worn(MOVEMENTS * 2, seconds=2))
    broken = emgzoo.adapt(mine, unlabelled(worn(MOVEMENTS, seed=1, gains=np.arange(8) != 7)))
    mended = emgzoo.adapt(broken, unlabelled(worn(MOVEMENTS, seed=1)))
    assert found(mended)["findings"] == ["Channel 7 (counted from 0) works again."]


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("metakernel", "ninapro-db1/S11_A1_E1.mat"),
        ("metakernel-gesture", "ninapro-db5/S4_E1_A1.mat"),
    ],
)
def test_a_real_later_repetition_of_the_same_sitting_changes_nothing(name, file, real_data):
    person = emgzoo.read(real_data / file)
    mine = emgzoo.finetune(emgzoo.load(name), person.select(1))
    today = emgzoo.adapt(mine, replace(person, angles=None, gesture=None).select(4))
    assert found(today)["findings"][0] == NOTHING
    assert_same_outputs(mine, today, person[:2000])


def test_a_network_that_the_page_calibrates_again_is_not_saved_over_the_earlier_one(tmp_path):
    earlier = emgzoo.finetune(small_model("mtl-tcnn"), worn(MOVEMENTS, seconds=1), steps=2)
    earlier.save(file := tmp_path / "earlier.safetensors")
    earlier.tuning = earlier.tuning.given(2, None)
    takes = worn((0, 1, 0, 2), seed=1, repetition=np.ones(2400, int))
    page = Calibrator(earlier, Repertoire.to_prompt(earlier), False, [], Progress())
    later = page.outcome(replace(takes, angles=None, force=None), []).model
    with pytest.raises(emgzoo.EmgzooError, match="of other people"):
        later.save(file)
    with pytest.raises(emgzoo.EmgzooError, match="nothing is left to score"):
        emgzoo.score(later, worn(MOVEMENTS, seconds=1))


def test_the_live_page_keeps_the_model_after_a_refusal():
    mine = emgzoo.finetune(emgzoo.load("metakernel"), worn(MOVEMENTS, seconds=1))
    takes = replace(worn((0, 1, 0, 1), repetition=np.ones(2400, int)), angles=None, force=None)
    takes.emg = worn((0,) * 4, seed=1).emg  # the person never moved
    page = Calibrator(mine, Repertoire.to_prompt(mine), True, [], Progress())
    outcome = page.outcome(takes, np.zeros(len(takes), bool))
    assert "Adapting was refused" in outcome.sentences[-1]
    assert_same_outputs(mine, outcome.model, worn(seed=2))
