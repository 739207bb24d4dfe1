"""Stamps that mark arrival, cue lists, and values that mislead a guess."""

import re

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


def test_cues_are_held_and_not_ramped(table, noise, quietly, refusal):
    files = {"path": table("time_s,emg1", np.arange(1200) / 100, noise(1200))}
    files["targets"] = table("time_s,thumb,index\n0,0,1\n3,1,0\n6,0,1\n9,1,0", name="cues.csv")
    angles = quietly(**files).angles
    assert angles[[150, 290, 450, 1199]].tolist() == [[0, 1], [0, 1], [1, 0], [1, 0]]
    assert emgzoo.read(**files, targets_fill="line").angles[150].tolist() == [0.5, 0.5]
    files["targets"] = table("time_s,angle", range(12), noise(12), name="slow.csv")
    assert "every 1 s; give --targets-fill" in refusal(**files)


@pytest.mark.parametrize(
    ("wild", "rows"),
    [
        (-9999, ROWS % 250 == 0),
        (-9999, ROWS % 250 < 75),
        (-999, ROWS % 250 == 9),
        (9999.9, ROWS < 40),
        (-88888, ROWS < 40),
        (np.linspace(1e5, 1e8, 3000), ROWS % 25 == 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*count as empty")
def test_wild_cells_are_no_targets(table, noise, wild, rows):
    force = ROWS % 200 * 5.0
    read = emgzoo.read(table("emg1,force", noise(3000), np.where(rows, wild, force)), rate=200)
    assert_array_equal(read.force[:, 0], np.where(rows, np.nan, force))


def test_a_code_for_no_value_is_neither_a_gesture_nor_emg(table, noise, refusal):
    labels, emg = np.where(ROWS % 100 < 2, -9999, ROWS // 1000), noise(3000)
    read = emgzoo.read(table("emg1,label", emg, labels), rate=200)
    assert_array_equal(read.gesture, labels.clip(-1))
    emg[7] = -9999
    assert "line 9, or has a code such as -9999" in refusal(table("emg1", emg), rate=200)


@pytest.mark.parametrize("peak", [0, 1000])
def test_a_brief_contraction_is_not_wild(table, noise, quietly, peak):
    squeeze = 0.01 * noise(3000) + 300 * np.exp(-(((ROWS - peak) / 30) ** 2))
    read = quietly(table("emg1,force", noise(3000), squeeze), rate=200)
    assert_allclose(read.force[:, 0], squeeze)


def test_a_leap_that_lasts_must_be_confirmed(table, noise, quietly, refusal):
    force = 0.01 * noise(3000) + 300 * (ROWS // 100 == 7)
    path = table("emg1,force", noise(3000), force)
    assert "100 wild values in 'force'" in refusal(path, rate=200)
    assert_allclose(quietly(path, rate=200, force="force").force[:, 0], force)


@pytest.mark.parametrize("unit", ["(rad)", "\uff08rad\uff09"])
def test_degrees_and_radians_become_one_unit(table, noise, quietly, unit):
    angle = 40 + 30 * np.sin(ROWS / 50)
    path = table(f"emg1,mcp (deg),pip {unit}", noise(3000), angle, np.radians(angle))
    read = quietly(path, rate=200)
    assert read.angle_unit == "degrees"
    assert_allclose(read.angles, np.c_[angle, angle])


def test_muscles_beside_one_column_named_emg(table, noise, refusal, quietly):
    emg = noise(300, 4)
    path = table("Flexor,Extensor,Pronator,EMG Supinator", *emg.T)
    assert re.search("Pronator: .*--emg 3 .*--emg 0-3 ", refusal(path, rate=1000))
    assert_array_equal(quietly(path, rate=1000, emg="0-3").emg, emg)
    path = table("EMG1,EMG2,spare,EMG3", *emg.T)
    assert "--emg 0-1,3 " in refusal(path, rate=1000)
    assert_array_equal(quietly(path, rate=1000, emg="0-1,3").emg, emg[:, [0, 1, 3]])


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


def test_rows_that_look_packed_are_refused(table, noise, refusal, quietly):
    emg = noise(8000, 8) * [1, 9, 3, 20, 2, 5, 1, 12]
    path = table("", *emg.reshape(1000, 64).T)
    assert "8 samples of 8 channels" in refusal(path, rate=200)
    assert_allclose(quietly(path, rate=200, samples_per_row=8).emg, emg)
    assert quietly(path, rate=200, samples_per_row=1).channels == 64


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


@pytest.mark.parametrize("counter", [ROWS, ROWS % 100, ROWS % 700 + 1])
def test_rows_that_a_counter_skips_shift_no_target(table, noise, quietly, counter):
    kept = np.delete(ROWS, range(260, 330))
    path, seconds = table("sample,emg", counter[kept], noise(len(kept))), ROWS / 200
    timed = table("t,angle", seconds, seconds, name="timed.csv")
    row_for_row = table("angle", seconds[kept], name="rows.csv")
    counted = table("sample,angle", counter[kept], seconds[kept], name="counted.csv")
    for options in ({"targets": timed}, {"targets": row_for_row}):
        angles = quietly(path, rate=200, **options).angles[:, 0]
        assert_allclose(angles[kept], seconds[kept])
        assert np.isnan(angles[260:330]).all()
    read = quietly(table("emg", noise(3000)), rate=200, targets=counted, targets_rate=200)
    assert_allclose(read.angles[kept, 0], seconds[kept])


def test_a_counter_that_skips_beside_an_even_time(table, noise, refusal, quietly):
    kept = np.delete(ROWS, range(300, 400))
    path = table("index,emg,time", kept, noise(2900), ROWS[:2900] / 200)
    targets = table("t,angle", ROWS / 200, ROWS, name="angles.csv")
    assert len(quietly(path)) == 2900
    assert "skips 100 rows and the time does not" in refusal(path, targets=targets)
    assert_allclose(quietly(path, targets=targets, time="none", rate=200).angles[kept, 0], kept)


def test_a_rate_that_the_packets_contradict_is_refused(table, noise, refusal):
    assert "and not 200" in refusal(table("time,emg", arrivals(ROWS), noise(3000)), rate=200)


@pytest.mark.parametrize("lengths", [[250] * 8, [1000] * 3, [256, 240, 250, 230]])
def test_a_count_that_starts_again_with_each_trial_is_no_devices(table, noise, quietly, lengths):
    counts = np.concatenate(list(map(np.arange, lengths)))
    path = table("sample,emg,time", counts, noise(len(counts)), np.arange(len(counts)) / 1000)
    for read in (quietly(path), quietly(path, rate=1000, time="none")):
        assert (len(read), read.rate) == (len(counts), 1000)


@pytest.mark.filterwarnings("ignore:.*missing samples")
@pytest.mark.parametrize(("rate", "trial", "pause"), [(1000, 1, 3), (200, 5, 15), (200, 2, 20)])
def test_trials_between_long_pauses_are_no_packets(table, noise, rate, trial, pause):
    samples = ROWS + ROWS // (trial * rate) * pause * rate
    emg = noise(3000)
    recording = emgzoo.read(table("time_s,emg", samples / rate, emg))
    assert recording.rate == rate
    assert_array_equal(recording.emg[samples, 0], emg)


def test_stamps_on_the_grid_of_the_given_rate_show_many_losses(table, noise, warned):
    samples = np.flatnonzero(np.random.default_rng(1).random(3000) > 0.2)
    emg = noise(len(samples))
    recording = warned("missing samples", table("time_s,emg", samples / 200, emg), rate=200)
    assert_array_equal(recording.emg[samples - samples[0], 0], emg)
