"""Delsys, OpenBCI and Noraxon exports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import emgzoo


def ragged(*columns):
    longest = max(map(len, columns))
    return [[*column, *[""] * (longest - len(column))] for column in columns]


def tone(rate, hertz=100):
    return np.sin(2 * np.pi * hertz * np.arange(rate // 2) / rate).round(6)


DISCOVER = """Application:, Trigno Discover (2.1.0)
Date/Time:, 1/2/2025 10:00:00 AM
Collection Length (seconds):, 0.5
EMG left (1), , , , Right (2)
sensor mode: 65, , , , sensor mode: 40
EMG 1 Time Series (s), EMG 1 (mV), ACC X Time Series (s), ACC X (G), \
EMG 1 Time Series (s), EMG 1 (mV)
, 1000 Hz, , 100 Hz, , 2000 Hz
, 0.001 s, , 0.01 s, , 0.0005 s, , Type, Name"""


def test_discover_with_times_markers_and_mixed_rates(table, noise):
    slow, motion, fast = (np.arange(rate // 2) / rate for rate in (1000, 100, 2000))
    high = tone(2000) + tone(2000, 900)
    columns = ragged(slow, tone(1000), motion, noise(50), fast, high, [], ["General"], ["E1"])
    path = table(DISCOVER, *columns)
    recording = emgzoo.read(path)
    assert recording.channel_names == ("EMG left (1): EMG 1", "Right (2): EMG 1")
    assert (recording.rate, recording.emg_unit) == (2000, "mV")
    assert_allclose(recording.emg[40:-40], np.c_[tone(2000), high][40:-40], atol=0.01)
    assert any("resampled to 2000 Hz" in note for note in recording.notes)
    # 900 Hz would fold onto 100 Hz without a filter.
    assert_allclose(emgzoo.read(path, rate=1000).emg[20:-20, 1], tone(1000)[20:-20], atol=0.01)
    assert_array_equal(emgzoo.read(path, emg="EMG left*").emg, tone(1000)[:, None])


def test_emgworks_with_zero_padding_and_decimal_commas(table, noise):
    emg = noise(100)
    columns = [np.r_[np.arange(100) / 1000, [0] * 20], np.r_[emg, [0] * 20]]
    columns += [np.arange(120) / 1200, noise(120)]
    path = table("X [s];Biceps: EMG 1 [V];X [s];Biceps: Analog 1", *columns, separator=";")
    path.write_text(path.read_text().replace(".", ","))
    recording = emgzoo.read(path)
    assert (recording.rate, recording.emg_unit) == (1000, "V")
    assert_array_equal(recording.emg, emg[:, None])


@pytest.mark.parametrize(
    ("name", "skipped", "channels", "rate"),
    [
        ("discover142", 6, 7, 1259.259),
        ("discover150", 7, 8, 1259.259),
        ("discover164_basic", 7, 8, 1925.926),
        ("emgworks", 1, 8, 1925.926),
        ("truncated_trigno_sample", 18, 2, 1259.259),
    ],
)
def test_real_delsys(real_data, name, skipped, channels, rate):
    path = real_data / "devices" / "delsys" / f"{name}.csv"
    recording = emgzoo.read(path)
    assert (recording.channels, round(recording.rate, 3)) == (channels, rate)
    column = 0 if name.startswith("discover") else 1
    first = np.loadtxt(path, delimiter=",", skiprows=skipped, usecols=column, encoding="utf-8")
    assert_array_equal(recording.emg[:, 0], first)


def test_old_openbci_without_names(table, noise):
    values, index = noise(60, 7), np.delete(np.arange(62), [30, 31])
    header = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 200.0 Hz\n%First Column = SampleIndex"
    arrivals = [f"18:51:16.{row // 20 * 100:03}" for row in range(60)]
    recording = emgzoo.read(table(header, index, *values.T, arrivals, separator=", "))
    assert (recording.rate, recording.emg_unit) == (200, "uV")
    assert_array_equal(recording.emg[index], values[:, :4])
    assert any("2 missing samples" in note for note in recording.notes)


def test_real_openbci(real_data):
    path = real_data / "devices" / "openbci" / "openbci-gui-v6.txt"
    recording = emgzoo.read(path)
    assert (recording.rate, recording.kind) == (250, "raw")
    expected = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    assert_array_equal(recording.emg, expected)


def test_noraxon(table, noise):
    values = noise(90, 3)
    header = (
        '"type";"name";"begin_time";"frequency";"count"\n"record";"Grip";"0.00000";"1500.0";"90"\n'
        '\n"time";"Activity";"Marker";"FCR (uV)";"ECU (uV)";"Sync (V)"'
    )
    columns = [(np.arange(90) / 1500).round(4), *values.T]
    time, *signals = ([f"{value:.4f}".replace(".", ",") for value in c] for c in columns)
    marker = ["go" if row == 40 else "" for row in range(90)]
    recording = emgzoo.read(table(header, time, [""] * 90, marker, *signals, separator=";"))
    assert (recording.rate, recording.channel_names) == (1500, ("FCR", "ECU"))
    assert_array_equal(recording.emg, values[:, :2])
