import numpy as np
import pytest

import emgzoo
from emgzoo import EmgzooError, Recording

NOISE = np.random.default_rng(0).normal(size=(4000, 4))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"emg": NOISE.T}, "transposed"),
        ({"emg": np.where(NOISE > 3, np.nan, NOISE)}, "NaN"),
        ({"emg": NOISE[:0]}, "no samples"),
        ({"emg": [["a"]]}, "real numbers"),
        ({"rate": 0}, "hertz"),
        ({"rate": None}, "hertz"),
        ({"angles": NOISE.T}, "transpose"),
        ({"angles": NOISE[1:]}, "one row for each"),
        ({"gesture": NOISE[:, 0]}, "whole number"),
        ({"kind": "envelop"}, "did you mean 'envelope'"),
        ({"grid": (3, 3)}, "does not hold 4"),
        ({"channel_names": ["a"]}, "one name for each"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(EmgzooError, match=cause):
        Recording(**({"emg": NOISE, "rate": 1000} | arguments))


@pytest.mark.parametrize("rate", [200, 1000, 2000])
@pytest.mark.parametrize("kind", ["raw", "envelope"])
def test_kind_is_inferred(kind, rate):
    emg = emgzoo.simulate(kind=kind, rate=rate, movements=2, repetitions=1).emg
    assert Recording(emg, rate).kind == kind


@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_raw_signal_with_an_offset_is_still_raw(offset):
    emg = emgzoo.simulate(kind="raw", rate=1000, movements=2, repetitions=1).emg
    assert Recording(emg - emg.min() + offset, 1000).kind == "raw"


def test_a_slice_keeps_targets_aligned(person):
    part = person[100:250]
    assert len(part) == 150
    np.testing.assert_array_equal(part.angles, person.angles[100:250])
    np.testing.assert_array_equal(part.repetition, person.repetition[100:250])


def test_half_precision_is_widened_since_its_sums_overflow():
    recording = Recording(np.ones((9000, 2), "f2"), 50, angles=np.full((9000, 1), 90, "f2"))
    assert recording.angles.sum() == 810_000 and recording.emg.dtype == np.float32
