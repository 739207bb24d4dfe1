import numpy as np
import pytest
from hypothesis import given, strategies as st

from emgzoo.metrics.lag_and_jitter import lag_and_jitter


def movements(rate, late=0.0):
    """Two joints that rise by 40 and by 10 for two seconds in every eight."""
    time = np.arange(24 * rate) / rate - late
    return 7 + np.interp(time % 8, [3, 3.5, 4.5, 5], [0, 1, 1, 0])[:, None] * [40, 10]


@given(st.integers(-30, 45), st.sampled_from([100, 200, 2000]))
def test_the_lag_is_the_delay(hundredths, rate):
    found = lag_and_jitter([2 * movements(rate, hundredths / 100)], [movements(rate)], [rate])
    assert found["lag"] == pytest.approx(hundredths / 100)


def test_jitter_is_the_shake_at_rest_over_the_range_and_ignores_offsets_and_movements():
    true = movements(100)
    shake = np.sin(2 * np.pi * 5 * np.arange(len(true)) / 100)[:, None] * [0.4, 0.3]
    predicted = true + 5 + shake * np.where(true > 40, 20, 1)
    true[100:110] = np.nan
    jitter = lag_and_jitter([predicted], [true], [100])["jitter"]
    assert jitter == pytest.approx((0.01 + 0.03) / 2 / np.sqrt(2), rel=0.03)


def test_what_cannot_be_told_is_left_out():
    assert lag_and_jitter([movements(100)[:50]], [movements(100)[:50]], [100]) == {}
    assert "lag" not in lag_and_jitter([movements(100, 0.7)], [movements(100)], [100])
    restless = np.sin(np.arange(1000) / 10)[:, None]
    assert list(lag_and_jitter([restless], [restless], [100])) == ["lag"]
    assert lag_and_jitter([restless], [0 * restless], [100]) == {}
