"""Strong evidence beats weak, and what is doubtful or left out is said."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

import emgzoo
from tests.readers.writers import c3d_bytes, xdf_stream

SECONDS = np.arange(600) / 200
SLOW = (100 * np.sin(SECONDS)).round(3)
FRAMES = 300 + np.arange(600) * 9 // 20


@pytest.mark.parametrize("counter", ["Framecount", "render", "Time.frameCount"])
def test_a_named_clock_beats_a_column_that_rises(table, noise, quietly, counter):
    clock = [f"2021-05-04 14:02:{second:07.4f}" for second in SECONDS]
    for stamps in (clock, SECONDS):
        assert quietly(table(f"emg,{counter},Timestamp", noise(600), FRAMES, stamps)).rate == 200


def test_a_rate_from_a_column_that_only_rises_is_refused(table, noise, refusal, quietly):
    path = table("emg,render", noise(600), FRAMES)
    assert "'render' may be a time" in refusal(path)
    assert quietly(path, time="none", rate=200).rate == 200


def test_an_implausible_rate_is_refused(table, noise, refusal, quietly):
    path = table("Time (s),Arm", range(600), noise(600))
    assert "1 Hz is implausible" in refusal(path)
    assert quietly(path, rate=1).rate == 1
    assert quietly(path, time_unit="ms").rate == 1000


def test_a_name_beats_a_unit_of_voltage(table, noise, quietly, refusal):
    emg = noise(600, 2)
    alone = quietly(table("Airflow (mV),EMG (mV)", SLOW, emg[:, 0]), rate=200)
    assert alone.channel_names == ("EMG",) and "ignored: Airflow" in alone.notes
    both = table("FDS (uV),EMG (mV)", *emg.T)
    assert "FDS: not named EMG, but like it" in refusal(both, rate=200)
    assert_allclose(quietly(both, rate=200, emg="0-1").emg, emg * [1, 1000])
    assert quietly(table("EMG (mV),Channel 2 (mV)", *emg.T), rate=200).channels == 1


@pytest.fixture
def xdf(tmp_path, noise):
    pytest.importorskip("pyxdf")

    def write(kind, labels, *more, stamps=SECONDS, **described):
        stream = xdf_stream(1, kind, 200, stamps, noise(600, len(labels)), labels, **described)
        (tmp_path / "a.xdf").write_bytes(b"XDF:" + stream + b"".join(more))
        return tmp_path / "a.xdf"

    return write


@pytest.mark.parametrize(
    ("kind", "labels", "types", "expected"),
    [
        ("EMG", ["EMG1", "EMG2", "EMG3", "EMG4"], ["EMG", "MISC", "STIM", "IMU"], ("EMG1",)),
        ("EMG", ["a", "b", "c"], ["EMG", "Pressure", "EEG"], ("a",)),
        ("EEG", ["Cz", "trigger finger"], ["EEG", "emg"], ("trigger finger",)),
        ("EMG", ["a", "b", "c"], ["EEG", "EEG", "STIM"], ("a", "b")),
        ("EMG", ["a", "b", "AccX"], ["raw", "raw", "raw"], ("a", "b")),
    ],
)
def test_a_stated_type_beats_a_label(xdf, quietly, kind, labels, types, expected):
    assert quietly(xdf(kind, labels, types=types)).channel_names == expected


def test_labels_are_the_last_resort_where_no_type_is_emg(xdf, quietly, refusal):
    path = xdf("Signals", ["EMG1", "Cz", "STI"], types=["misc", "misc", "stim"])
    assert quietly(path).channel_names == ("EMG1",)
    assert "--emg" in refusal(xdf("Gaze", ["a", "b"]))
    assert "--emg" in refusal(xdf("EEG", ["Cz", "C3"]))


def test_channels_described_by_name(xdf, quietly):
    path = xdf("EMG", ["FDS", "EDC", "AccX", "Trigger"], key="name")
    assert quietly(path).channel_names == ("FDS", "EDC")


def test_an_empty_emg_stream_is_not_replaced_by_another(xdf, noise, refusal):
    motion = xdf_stream(2, "Mocap", 200, SECONDS, noise(600, 3))
    assert "'EMG stream' has no samples" in refusal(xdf("EMG", ["a"], motion, stamps=[]))


def test_raw_channels_beat_what_was_computed_from_them(tmp_path, noise, quietly, refusal):
    pytest.importorskip("c3d")
    raw, path = noise(3000, 2), tmp_path / "a.c3d"
    envelopes = np.column_stack([np.convolve(abs(x), np.ones(100) / 100, "same") for x in raw.T])
    names = ["CH1 Raw", "CH2 Raw", "CH1 activated", "CH2 activated"]
    path.write_bytes(c3d_bytes(np.c_[raw, envelopes], names))
    assert_allclose(quietly(path).emg, raw, atol=1e-6)
    path.write_bytes(c3d_bytes(np.c_[raw, envelopes[:, 0], abs(raw[:, 1])], list("abcd")))
    assert "c, d: far smoother" in refusal(path) and "--emg 0-1 " in refusal(path)


def test_a_column_that_ends_early(table, noise, refusal, warned, quietly):
    emg = noise(600)
    path = table("", emg, [*SLOW[:60], *[""] * 540], separator="\t")
    message = refusal(path, rate=200)
    assert "'column 1' ends early" in message and message.endswith("--emg 0")
    assert_array_equal(quietly(path, rate=200, emg=0).emg[:, 0], emg)
    warned("540 rows are cut.*90%", path, rate=200, max_gap=1)


def test_much_that_is_filled_in_is_warned_of(table, noise, warned, quietly):
    for lost, read in ((6, quietly), (150, lambda path: warned("150 missing .*25%", path))):
        kept = np.delete(SECONDS, range(200, 200 + lost))
        assert len(read(table("time,emg", kept, noise(len(kept))))) == 600


def test_numbers_with_something_stuck_to_them_are_not_dropped_in_silence(
    table, noise, refusal, quietly
):
    emg = noise(600, 3)
    path = table("", *emg[:, :2].T, [f"{value}*" for value in emg[:, 2]])
    assert "'column 2' has cells such as" in refusal(path, rate=200)
    assert_array_equal(quietly(path, rate=200, emg="0-1").emg, emg[:, :2])


def test_an_edf_channel_without_a_physical_range(tmp_path, noise, refusal, quietly):
    edfio = pytest.importorskip("edfio")
    described = {"physical_dimension": "uV", "physical_range": (-5.5, 5.5)}
    signals = [edfio.EdfSignal(noise(600), 200, label=f"EMG {n}", **described) for n in (1, 2)]
    path = tmp_path / "a.edf"
    path.write_bytes(edfio.Edf(signals).to_bytes().replace(b"-5.5    ", b"5.5     ", 1))
    assert "EMG 1: in digital counts" in refusal(path)
    assert (quietly(path, emg=1).emg_unit, quietly(path, emg="0-1").emg_unit) == ("uV", None)


def test_what_a_library_leaves_out_is_passed_on(tmp_path, noise, warned):
    wavfile.write(path := tmp_path / "a.wav", 1000, emg := noise(1000, 1))
    path.write_bytes(path.read_bytes()[:-4000])
    assert_allclose(warned("left out .scipy: Reached EOF", path).emg, emg[:500])
    pytest.importorskip("c3d")
    (tmp_path / "a.c3d").write_bytes(c3d_bytes(emg, ["EMG"], stated_frames=500))
    assert_allclose(warned("after its last frame", tmp_path / "a.c3d").emg, emg[:500], 1e-6)


def test_what_a_library_doubts_is_refused(tmp_path, noise, refusal):
    savemat(path := tmp_path / "a.mat", {"emg": noise(9, 2), "emh": noise(9, 2), "fs": 200})
    path.write_bytes(path.read_bytes().replace(b"emh", b"emg"))
    assert "Duplicate variable" in refusal(path)


@pytest.mark.parametrize(
    ("header", "separator", "unit"),
    [
        ('"name","time_units","frequency","units"\n"","s",200,"uV"\n\n"time","value"', ",", "uV"),
        ("Type:\tEmg tracks\nMeasure unit:\tmV\n\nTime\tFlexor", "\t", "mV"),
        ("X_Unit_Label,s\nY_Unit_Label,Volts,\n***End_of_Header***,\nX_Value,Arm", ",", "V"),
        ("# units = microvolts\ntime,arm", ",", "uV"),
        ("Time (s)\tArm (mVolt)", "\t", "mV"),
        ("Units: degrees\ntime,arm", ",", None),
    ],
)
def test_a_unit_that_a_header_states(table, noise, header, separator, unit):
    assert emgzoo.read(table(header, SECONDS, noise(600), separator=separator)).emg_unit == unit


def test_units_among_variables(tmp_path, noise):
    names, units = ["Flexor EMG", "Extensor EMG", "Grip"], ["mV", "mV", "kg"]
    variables = {"data": noise(600, 3), "labels": names, "units": units}
    savemat(tmp_path / "a.mat", variables | {"isi": 0.5, "isi_units": "ms"})
    read = emgzoo.read(tmp_path / "a.mat")
    assert (read.channels, read.emg_unit, read.force_unit, read.rate) == (2, "mV", "kg", 2000)
    np.savez(
        tmp_path / "a.npz", emg=noise(600, 2), unit="uV", angles=SLOW, angle_unit="deg", fs=200
    )
    read = emgzoo.read(tmp_path / "a.npz")
    assert (read.emg_unit, read.angle_unit) == ("uV", "degrees")


def test_the_wrists_of_emg2pose_are_two_sessions(tmp_path, noise):
    series = np.zeros(100, [("emg", "f4", 16), ("joint_angles", "f4", 20)])
    series["emg"], series["joint_angles"] = noise(100, 16), noise(100, 20)
    for side in ("left", "right"):
        with h5py.File(tmp_path / f"take_{side}.hdf5", "w") as file:
            file["emg2pose/timeseries"] = series
            file["emg2pose"].attrs.update(sample_rate=2000, user="u", session="take", side=side)
    found = [(each.subject, each.session) for each in emgzoo.read_all(tmp_path)]
    assert found == [("u", "take_left"), ("u", "take_right")]


@pytest.mark.parametrize(
    ("header", "channels"),
    [
        ("emg_raw,emg_flexor,emg_extensor", 3),
        ("FDI stim side (mV),APB (mV),ADM (mV)", 3),
        ("Biceps (mV),Triceps (mV),RMS EMG (mV)", 2),
    ],
)
def test_muscles_are_not_dropped_for_a_word_nearby(table, noise, quietly, header, channels):
    emg = noise(600, 3)
    assert_array_equal(quietly(table(header, *emg.T), rate=200).emg, emg[:, :channels])


def test_each_stated_unit_goes_to_its_own_signal(table, noise):
    header = "Force units: V\nAngle units: deg\nEMG units: mV\nemg,force,angle"
    read = emgzoo.read(table(header, *noise(3, 600)), rate=200)
    assert (read.emg_unit, read.force_unit, read.angle_unit) == ("mV", "V", "degrees")


def test_labview_without_its_time_column(table, noise, quietly):
    lines = ["LabVIEW Measurement\t", "X_Columns\tNo", "Channels\t2\t\t", "Samples\t600\t600\t"]
    lines += ["Y_Unit_Label\tVolts\tVolts\t", "X0\t0.0\t0.0\t", "Delta_X\t0.000500\t0.000500\t"]
    lines += ["***End_of_Header***\t\t\t", "X_Value\tVoltage_0\tVoltage_1\tComment"]
    read = quietly(table("\n".join(lines), [""] * 600, *(emg := noise(600, 2)).T, separator="\t"))
    assert_array_equal(read.emg, emg)
    assert (read.rate, read.emg_unit) == (2000, "V")


def test_a_stream_of_force_whose_channel_is_called_misc(xdf, noise):
    force = xdf_stream(2, "Force", 200, SECONDS, noise(600, 1), ["grip"], types=["MISC"])
    assert emgzoo.read(xdf("EMG", ["a"], force)).force_names == ("grip",)
