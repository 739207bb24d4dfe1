"""Stamps that mark arrival, cue lists, and values that mislead a guess."""

import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import emgzoo
from emgzoo.errors import EmgzooWarning

ROWS = np.arange(3000)


def arrivals(samples, packet=25, spread=1e-5, rate=1000):
    """Each packet is stamped when its last sample has been taken."""
    return ((samples // packet + 1) * packet / rate + samples % packet * spread).round(6)


@pytest.mark.parametrize("rate", [None, 1000])
@pytest.mark.parametrize("counted", [True, False])
def test_packets_keep_every_row_and_their_one_gap(table, noise, rate, counted):
    emg, samples = noise(3000, 2), ROWS + 300 * (ROWS >= 1500)
    counter = samples if counted else ROWS
    path = table("time_s,sample,emg_a,emg_b,label", arrivals(samples), counter, *emg.T, ROWS // 999)
    recording = emgzoo.read(path, rate=rate)
    assert (recording.rate, len(recording)) == (1000, 3300)
    assert_array_equal(recording.emg[samples], emg)
    assert_array_equal(np.flatnonzero(recording.gesture < 0), np.arange(1500, 1800))


@given(
    packet=st.integers(2, 100),
    spread=st.sampled_from([0, 1e-6, 2e-5]),
    delay=st.sampled_from([0, 0.004, 0.08]),
    stall=st.booleans(),
)
def test_late_packets_never_cost_a_row(tmp_path_factory, packet, spread, delay, stall):
    random, rows = np.random.default_rng(packet), np.arange(packet * (8000 // packet))
    late = np.repeat(random.exponential(delay, len(rows) // packet), packet) / 3
    stamps = arrivals(rows, packet, 0) + late + 0.4 * stall * (rows // packet == 3000 // packet)
    stamps = np.maximum.accumulate(stamps) + rows % packet * spread
    path = tmp_path_factory.getbasetemp() / "late.csv"
    emg = random.normal(size=len(rows)).round(3)
    np.savetxt(path, np.c_[np.maximum.accumulate(stamps), emg], "%.6f", ",", header="time_s,emg")
    recording = emgzoo.read(path)
    assert_array_equal(recording.emg[:, 0], emg)
    assert recording.rate == pytest.approx(1000, rel=0.01)


def test_targets_meet_packets_at_the_time_of_sampling(table, noise):
    frames = np.arange(0, 3.1, 0.05)
    targets = table("time,angle", frames, frames, name="angles.csv")
    recording = emgzoo.read(table("time,emg", arrivals(ROWS), noise(3000)), targets=targets)
    assert_allclose(recording.angles[:, 0], ROWS / 1000, atol=0.002)


def test_cues_are_held_and_not_ramped(table, noise):
    files = {"path": table("time_s,emg1", np.arange(1200) / 100, noise(1200))}
    files["targets"] = table("time_s,thumb,index\n0,0,1\n3,1,0\n6,0,1\n9,1,0", name="cues.csv")
    with pytest.warns(EmgzooWarning, match="held until the next.*--targets-fill"):
        angles = emgzoo.read(**files).angles
    assert angles[[150, 290, 450, 1199]].tolist() == [[0, 1], [0, 1], [1, 0], [1, 0]]
    assert emgzoo.read(**files, targets_fill="line").angles[150].tolist() == [0.5, 0.5]


def test_wild_targets_are_announced_but_a_brief_contraction_is_not(table, noise):
    force = ROWS % 200 * 5.0
    force[::25] = np.linspace(1e5, 1e8, 120)
    with pytest.warns(EmgzooWarning, match=r"120 wild values of up to 1e\+08"):
        emgzoo.read(table("emg1,force", noise(3000), force), rate=200)
    squeeze = 0.01 * noise(3000) + 300 * np.exp(-(((ROWS - 1000) / 30) ** 2))
    with warnings.catch_warnings(action="error"):
        emgzoo.read(table("emg1,force", noise(3000), squeeze), rate=200)


def test_muscles_beside_one_column_named_emg(table, noise):
    emg = noise(300, 4)
    with pytest.warns(EmgzooWarning, match="Flexor, Extensor, Pronator.*taken too"):
        recording = emgzoo.read(table("Flexor,Extensor,Pronator,EMG Supinator", *emg.T), rate=1000)
    assert_array_equal(recording.emg, emg)
    with pytest.warns(EmgzooWarning, match="spare.*left out"):
        assert emgzoo.read(table("EMG1,EMG2,EMG3,spare", *emg.T), rate=1000).channels == 3


def test_axes_are_not_emg(table, noise):
    path = table("Muscle sensor,X-axis,Y-axis,Z-axis", *noise(300, 4).T)
    assert emgzoo.read(path, rate=100).channel_names == ("Muscle sensor",)


def test_rows_of_several_samples_are_unfolded(table, noise, refusal):
    emg = noise(400, 2)
    path = table("", *emg.reshape(100, 8).T, [3] * 100)
    assert "--samples-per-row" in refusal(path, rate=200)
    recording = emgzoo.read(path, rate=200, samples_per_row=4, gesture=8)
    assert_array_equal(recording.emg, emg)
    assert (recording.rate, recording.gesture.tolist()) == (200, [3] * 400)
    assert "not 3 samples" in refusal(path, rate=200, samples_per_row=3, gesture=8)
    timed = table("", np.arange(100) / 50, *emg.reshape(100, 8).T)
    assert emgzoo.read(timed, samples_per_row=4).rate == 200


def test_rows_that_look_packed_are_announced(table, noise):
    emg = noise(8000, 8) * [1, 9, 3, 20, 2, 5, 1, 12]
    with pytest.warns(EmgzooWarning, match="8 samples of 8 channels"):
        emgzoo.read(table("", *emg.reshape(1000, 64).T), rate=200)


@pytest.mark.parametrize("drift", [lambda t: -31 * t, lambda t: 8e4 * np.exp(-t / 600)])
def test_noise_on_a_drifting_offset_is_raw(noise, drift):
    emg = 8e4 + drift(np.arange(2500))[:, None] + 30 * noise(2500, 2)
    assert emgzoo.Recording(emg, 250).kind == "raw"
    assert emgzoo.Recording(emgzoo.simulate(rate=250).emg, 250).kind == "envelope"


@pytest.mark.parametrize("period", [{"Ts": 0.005}, {"isi": 5, "isi_units": "ms"}])
def test_the_rate_from_a_period(tmp_path, noise, period):
    savemat(tmp_path / "a.mat", {"emg": noise(300, 4)} | period)
    recording = emgzoo.read(tmp_path / "a.mat")
    assert (recording.rate, recording.emg.shape) == (200, (300, 4))


def test_a_ramp_is_no_clock_where_the_header_has_the_rate(tmp_path, noise):
    pytest.importorskip("wfdb")
    ramp = np.r_[np.arange(599) * 3, 0]
    np.c_[noise(600) * 100, ramp].astype("<i2").tofile(tmp_path / "r.dat")
    signals = "".join(f"r.dat 16 100/mV 16 0 0 0 0 {name}\n" for name in ("EMG", "stage"))
    (tmp_path / "r.hea").write_text(f"r 2 200 600\n{signals}")
    recording = emgzoo.read(tmp_path / "r.hea")
    assert (recording.emg.shape, recording.rate, recording.emg_unit) == ((600, 1), 200, "mV")


def test_annotations_alone_serve_as_targets(tmp_path, table, noise, refusal):
    edfio = pytest.importorskip("edfio")
    notes = [edfio.EdfAnnotation(0, 1, "rest"), edfio.EdfAnnotation(1, 1, "fist")]
    edfio.Edf([], annotations=notes).write(tmp_path / "a.edf")
    assert "has annotations but no signals" in refusal(tmp_path / "a.edf")
    recording = emgzoo.read(table("emg", noise(300)), rate=100, targets=tmp_path / "a.edf")
    assert_array_equal(recording.gesture, np.repeat([0, 1, -1], 100))


@pytest.mark.parametrize(
    "options", [{"targets_time": "t"}, {"database": 2}, {"part": 2}, {"unlabelled": "rets"}]
)
def test_an_option_without_effect_is_announced(table, noise, options):
    with pytest.warns(EmgzooWarning, match="has no effect"):
        emgzoo.read(table("emg,label", noise(40), ["rest", "fist"] * 20), rate=100, **options)


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("is_stamped", [True, False])
def test_a_counter_beats_the_stamps(table, noise, step, is_stamped):
    kept = np.delete(np.arange(3000), [700, 1500, 1501])
    emg = noise(3000)[kept]
    jitter = np.random.default_rng(0).uniform(0, 0.003, len(kept))
    stamps = 1.7e9 + (kept // 20 * 20) / 250 + np.sort(jitter) + 0.4 * (kept >= 2000)
    header = (
        "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\nSample Index,EXG Channel 0,EXG Channel 1"
    )
    columns = [step * kept % 256, emg, emg, stamps][: 3 + is_stamped]
    read = emgzoo.read(table(header + ",Timestamp" * is_stamped, *columns))
    assert len(read) == 3000
    np.testing.assert_array_equal(read.emg[kept, 0], emg)


def test_an_index_that_skips_is_reported_and_fills_nothing(table, noise, warned):
    index, emg = np.delete(np.arange(1000), range(300, 400)), noise(900)
    assert len(warned("skips 100 rows", table("index,emg", index, emg), rate=200)) == 900
    assert len(emgzoo.read(table("index,emg,time", index, emg, np.arange(900) / 200))) == 900


@pytest.mark.parametrize("lengths", [[250] * 8, [1000] * 3, [256, 240, 250, 230]])
def test_a_count_that_starts_again_with_each_trial_is_no_devices(table, noise, quietly, lengths):
    counts = np.concatenate(list(map(np.arange, lengths)))
    path = table("sample,emg,time", counts, noise(len(counts)), np.arange(len(counts)) / 1000)
    for read in (quietly(path), quietly(path, rate=1000, time="none")):
        assert (len(read), read.rate) == (len(counts), 1000)
