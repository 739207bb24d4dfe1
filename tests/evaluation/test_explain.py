"""`emgzoo.explain`, on simulated signal whose answer is known."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter1d

import emgzoo
from emgzoo import EmgzooError
from emgzoo.evaluation import ablation
from emgzoo.evaluation.explain import _engine, explain_briefly
from emgzoo.evaluation.holdout import hold_out
from tests.armband import worn
from tests.helpers import calibrating_briefly

RATE = 100
pytestmark = pytest.mark.slow


def muscles(seed, sources=(0, 1, 2, 3, 4, 5), delay=0.0, seconds=60, **fields):
    """Each channel follows one muscle. The angles follow muscles 1 and 4, `delay` seconds later."""
    random = np.random.default_rng(seed)
    effort = gaussian_filter1d(random.standard_normal((seconds * RATE, 6)), 8, axis=0)
    effort /= effort.std()
    emg = np.exp(0.5 * effort[:, sources] + 0.05 * random.standard_normal(effort[:, sources].shape))
    angles = np.roll(effort[:, [1, 1, 4]], round(delay * RATE), axis=0)
    return emgzoo.Recording(emg, RATE, angles=angles, kind="envelope", **fields)


@calibrating_briefly()
def calibrated_on(recording, name="metakernel", **options):
    return emgzoo.finetune(emgzoo.load(name), recording, progress=False, **options)


@pytest.fixture(scope="module")
def model():
    return calibrated_on(muscles(0, channel_names=list("abcdef")))


@pytest.fixture(scope="module")
def found(model):
    return emgzoo.explain(model, muscles(1), keep=2, windows=300)


@pytest.fixture(scope="module")
def late():
    """A network, on angles that follow 0.9 s after the muscles."""
    return calibrated_on(muscles(0, delay=0.9), "fit", steps=40, distil=False)


def test_only_the_channels_that_carry_the_target_are_missed(model, found):
    assert found.channels[1] > found.channels[4] > 0.15
    assert np.abs(found.channels[[0, 2, 3, 5]]).max() < 0.03
    assert found.best == [1, 4] and found.best_scores[-1] > found.score - 0.03
    assert found.score == pytest.approx(emgzoo.score(model, muscles(1))["r"], abs=0.02)
    assert "data that chose" in " ".join(repr(found).split())


def test_a_loss_is_what_scoring_with_a_steady_channel_gives(model, found):
    steady = muscles(1)
    steady.emg[:, 4] = 1.0
    expected = emgzoo.score(model, muscles(1))["r"] - emgzoo.score(model, steady)["r"]
    assert found.channels[4] == pytest.approx(expected, abs=0.04)


def test_a_whitening_network_is_explained_by_its_electrodes_and_is_left_unchanged(late):
    network, test = late.copy().train(), muscles(1, delay=0.9)
    assert network.front_end.scaling == "whiten"
    weights = {name: value.clone() for name, value in network.state_dict().items()}
    random = torch.get_rng_state()
    first, second = (emgzoo.explain(network, test, keep=2, windows=100) for _ in range(2))
    assert set(np.argsort(first.channels)[-2:]) == set(first.best) == {1, 4}
    assert np.array_equal(first.channels, second.channels) and repr(first) == repr(second)
    assert network.training and torch.equal(random, torch.get_rng_state())
    torch.testing.assert_close(network.state_dict(), weights, rtol=0, atol=0)


def test_a_target_that_follows_a_second_later_needs_that_span(late):
    found = emgzoo.explain(late, muscles(1, delay=0.9), keep=0, windows=200)
    assert found.spans[found.past.argmax()].tolist() == [0.64, 1.28]
    assert found.past.max() > 3 * np.sort(found.past)[-2]


def test_twins_are_kept_once_and_filling_in_hides_neither():
    twins = (1, 1, 1, 0, 4, 2)
    found = emgzoo.explain(
        calibrated_on(muscles(0, twins)), muscles(1, twins), keep=2, windows=200, metric="rmse"
    )
    assert found.best[0] in (0, 1, 2) and found.best[1] == 4
    assert found.channels[:3].min() > 0.02 and "RMSE added" in repr(found)


def test_channels_are_counted_as_in_the_recording_that_was_given(model):
    shuffled = muscles(1, (4, 0, 0, 2, 3, 1, 5), channel_names=list("eaxcdbf"), rings=(7,))
    found = emgzoo.explain(model, shuffled, keep=2, windows=100)
    assert found.best == [5, 0] and found.channels.argmax() == 5 and found.channels[2] == 0
    assert found.rings == (7,) and "5 (b)" in repr(found)


@pytest.mark.parametrize("metric", ["accuracy", "force_r"])
def test_gestures_and_force_on_raw_signal(metric):
    def take(seed):
        gesture = np.tile(np.repeat([0, 1, 2], 400), 3)
        emg = np.random.default_rng(seed).standard_normal((len(gesture), 8))
        emg[:, [2, 6]] *= 1 + 4 * (gesture[:, None] == [1, 2])
        return emgzoo.Recording(emg, 200, gesture=gesture, force=1.0 * gesture, kind="raw")

    model = calibrated_on(take(0), "metakernel-gesture")
    found = emgzoo.explain(model, take(1), keep=2, metric=metric, windows=150)
    assert set(np.argsort(found.channels)[-2:]) == set(found.best) == {2, 6}
    assert found.spans.tolist() == [[0, 0.25]]


def test_a_channel_does_not_live_on_in_its_neighbours_features():
    def take(seed):
        gesture = np.tile(np.repeat([0, 1], 400), 3)
        emg = np.random.default_rng(seed).standard_normal((len(gesture), 8))
        emg[gesture == 1, 3] = emg[gesture == 1, 2]  # only their correlation tells the gesture
        return emgzoo.Recording(emg, 200, gesture=gesture, kind="raw")

    found = emgzoo.explain(calibrated_on(take(0), "metakernel-gesture"), take(1), keep=0)
    assert found.score > 0.85 and found.score - found.channels[[2, 3]].min() < 0.65


def test_sampled_windows_decode_as_predict_does_and_read_little(gesture_model, monkeypatch):
    read, to_frames = [], ablation.to_frames
    monkeypatch.setattr(
        ablation, "to_frames", lambda x, *a: read.append(len(x)) or to_frames(x, *a)
    )
    long = worn((0, 1, 2, 3, 4) * 8, seed=2)
    long.force = np.arange(len(long), dtype=float)[:, None]  # tells which samples were drawn
    sample = ablation.Sample.of(gesture_model.pipeline, _engine(gesture_model), "force", [long], 10)
    expected = gesture_model.predict(long).on_clock_of(long).force[sample.true[:, 0].astype(int)]
    np.testing.assert_allclose(sample.whole(), expected, atol=1e-4)
    assert sum(read) < len(long) / 8


def test_mistakes(model):
    with pytest.raises(EmgzooError, match="nothing is left"):
        emgzoo.explain(model, muscles(0), keep=0, windows=10)
    test = muscles(1, seconds=4)
    for given, options, message in [
        (test, {"keep": 7}, "from 0 to 6"),
        (test, {"windows": 0.5}, "whole number"),
        (test, {"metric": "accuracy"}, "from: r, rmse"),
        (replace(test, angles=None), {}, "has no angles"),
        (replace(test, angles=test.angles[:, :2]), {}, "2 columns"),
        (replace(test, emg=test.emg[:, :5]), {}, "5 channels"),
        (replace(test, kind="raw"), {}, "is raw"),
        (test[:2], {}, "too short"),
    ]:
        with pytest.raises(EmgzooError, match=message):
            emgzoo.explain(model, given, **options)
    with pytest.raises(EmgzooError, match="finetune or load"):
        emgzoo.explain("metakernel", test)
    with pytest.raises(EmgzooError, match="not calibrated"):
        emgzoo.explain(emgzoo.load("metakernel"), test)


def test_each_electrode_is_drawn_in_its_place(found):
    def places(**layout):
        ax = replace(found, **layout).plot().axes[0]
        assert np.array_equal(ax.collections[0].get_array(), found.channels)
        return np.array([text.get_position() for text in ax.texts])

    assert places(grid=(2, 3)).tolist() == [[0, 0], [1, 0], [2, 0], [0, -1], [1, -1], [2, -1]]
    ring = places(rings=(4,))
    np.testing.assert_allclose(ring[:4] / ring[0, 1], [[0, 1], [1, 0], [0, -1], [-1, 0]], atol=1e-9)
    assert ring[4:, 1].max() < ring[2, 1]
    assert [bar.get_width() for bar in found.plot(3.5).axes[0].patches] == found.channels.tolist()


def test_a_report_explains_its_featured_model_on_the_test_data(tmp_path, no_pictures):
    first, test = worn((0, 1, 2) * 2), worn((0, 1, 2), seed=1)
    options = {"test": test, "budgets": [1, 4], "methods": ["fine-tuned", "lda"]}
    report = pickle.loads(pickle.dumps(emgzoo.evaluate("metakernel-gesture", first, **options)))
    tuned = calibrated_on(hold_out([first], test=[test]).calibration(), "metakernel-gesture")
    page = report.write(tmp_path).read_text(encoding="utf-8")
    assert explain_briefly(tuned, [test])._repr_html_() in page
    assert (tmp_path / "figures/explanation.pdf").exists()
