import numpy as np
import pytest
from scipy import signal, stats

from emgzoo import EmgzooError, Recording
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.noise import add_noise, noise_variance
from emgzoo.dsp.scaling import Scaler, mu_law
from emgzoo.dsp.smoothing import Exponential, MovingAverage, Vote, make_smoother
from emgzoo.dsp.targets import Classes, Continuous

FRAMES = np.random.default_rng(0).gamma(2, size=(600, 4, 1)).astype(np.float32)


def scaled(frames=FRAMES, **settings):
    return Scaler.fit(frames, FrontEnd(**settings))(frames)


def test_mu_law_by_hand():
    np.testing.assert_allclose(mu_law(np.array([0, 1, -1, 3 / 15]), 15), [0, 1, -1, 0.5])


def test_z_score_min_max_and_peak():
    np.testing.assert_allclose(scaled(mu=None), stats.zscore(FRAMES), atol=1e-5)
    expected = (FRAMES - FRAMES.min(0)) / np.ptp(FRAMES, axis=0)
    np.testing.assert_allclose(scaled(mu=None, scaling="min-max"), expected, atol=1e-6)
    np.testing.assert_allclose(scaled(mu=None, scaling="peak"), FRAMES / FRAMES.max(), atol=1e-6)


def test_whitening_uncorrelates_channels():
    mixed = FRAMES + FRAMES[:, :1]
    assert np.corrcoef(mixed[:, :, 0].T)[0, 1] > 0.6
    white = scaled(mixed, mu=None, scaling="whiten")[:, :, 0]
    np.testing.assert_allclose(np.corrcoef(white.T), np.eye(4), atol=0.1)
    assert white.std() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("scaling", ["z-score", "min-max", "peak", "whiten", "none"])
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_the_unit_does_not_matter_and_a_dead_channel_is_finite(scaling, unit):
    frames = FRAMES * np.float32([[1], [0], [1], [1]])
    np.testing.assert_allclose(
        scaled(frames * np.float32(unit), scaling=scaling),
        scaled(frames, scaling=scaling),
        atol=1e-4,
    )
    assert np.isfinite(scaled(frames, scaling=scaling)).all()


def test_targets_return_to_their_units_and_ids():
    angles = np.array([[10.0, 5], [np.nan, np.nan], [30, 5]])
    target = Continuous.fit(angles, "z-score", ["a", "b"], None)
    np.testing.assert_allclose(target.encode(angles[[0, 2]]), [[-1, 0], [1, 0]])
    np.testing.assert_allclose(target.decode(target.encode(angles)), angles)
    classes = Classes.fit(np.array([40, -1, 7, 40]), {7: "fist"})
    assert classes.names == ["fist", "40"]
    assert classes.encode(np.array([7, 40, -1, 99])).tolist() == [0, 1, -1, -1]


def test_smoothers_by_hand_and_by_scipy():
    values = np.array([[3.0], [6], [9], [0]])
    np.testing.assert_allclose(MovingAverage(3)(values)[:, 0], [3, 4.5, 6, 5])
    expected = signal.lfilter([0.3], [1, -0.7], values[:, 0], zi=[0.7 * 3])[0]
    np.testing.assert_allclose(Exponential(0.3)(values)[:, 0], expected)
    papers = make_smoother(FrontEnd(smoother="exponential", smoothing=0.2804, step=0.1))
    assert papers.alpha == pytest.approx(0.3, abs=1e-4)


def test_a_vote_overrules_one_stray_row():
    probabilities = np.array([[0.9, 0.1], [0.8, 0.2], [0.0, 1.0], [0.7, 0.3], [0.1, 0.9]])
    assert Vote(3)(probabilities).tolist() == [0, 0, 0, 0, 1]


def test_noise_has_the_ratio_asked_for():
    random = np.random.default_rng(0)
    emg = 7 + random.normal(size=(50_000, 2)) * [1, 100]
    noise = add_noise(emg, noise_variance([Recording(emg, 1000)], 10), "raw", random) - emg
    np.testing.assert_allclose(emg.var(0) / noise.var(0), 10, rtol=0.03)


def test_noise_is_one_level_for_all_trials_and_does_not_lift_an_envelope():
    quiet, loud = (Recording(np.full(100_000, size), 100, kind="envelope") for size in (1.0, 7.0))
    variance = noise_variance([quiet, loud], 10)
    assert variance == pytest.approx((1 + 49) / 2 / 10)
    noisy = add_noise(quiet.emg, variance, "envelope", np.random.default_rng(0))
    assert noisy.min() >= 0
    np.testing.assert_allclose([noisy.mean(), noisy.var()], [1, 2.5], rtol=0.04)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"windw": 1}, "did you mean 'window'"),
        ({"window": 200}, "seconds, not samples"),
        ({"step": 0}, "above zero"),
        ({"features": ["rsm"]}, "rms"),
        ({"smooth_ahead": True}, "moving-average"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(EmgzooError, match=cause):
        FrontEnd.from_settings(settings)
