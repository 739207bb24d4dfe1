"""HDF5, XDF, C3D, xlsx, WAV, .acq and EMG-BIDS: their content, their limits, and damage."""

import struct
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

import emgzoo
from emgzoo.errors import EmgzooError, EmgzooWarning
from tests.readers.writers import xdf_chunk, xdf_stream

EMG = np.random.default_rng(0).normal(size=(400, 2)).round(3)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample rate"] = 200
        file.create_dataset("signals/emg", data=EMG, compression="gzip").attrs["units"] = "mV"
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/emg")


def save_xdf(path):
    pytest.importorskip("pyxdf")
    frames = np.arange(-2, 64) / 30
    path.write_bytes(
        b"XDF:"
        + xdf_stream(1, "Markers", 0, [500.5, 501.5], [["fist"], ["rest"]])
        + xdf_stream(2, "MoCap", 30, 500 + frames, frames[:, None], ["wrist"], "degrees")
        + xdf_stream(3, "EMG", 200, 500 + np.arange(400) / 200, EMG, ["a", "b"], "millivolts")
    )


def save_c3d(path):
    c3d = pytest.importorskip("c3d")
    writer = c3d.Writer(point_rate=50, analog_rate=200)
    analog = np.c_[EMG, np.ones(400)].reshape(100, 4, 3)
    writer.add_frames([(np.zeros((1, 5), "f4"), frame.T) for frame in analog])
    writer.set_point_labels(["wrist"])
    writer.set_analog_labels(["FCR.EMG1", "ECR.EMG2", "Trigger"])
    with path.open("wb") as stream, warnings.catch_warnings(action="ignore"):
        writer.write(stream)


def save_xlsx(path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the session"])
    sheet = book.create_sheet("day 1")
    for row in [["time (s)", "FCR (mV)", "ECR (mV)"], *np.c_[np.arange(400) / 200, EMG].tolist()]:
        sheet.append(row)
    book.save(path)


WRITERS = {
    ".h5": save_hdf5,
    ".xdf": save_xdf,
    ".c3d": save_c3d,
    ".xlsx": save_xlsx,
    ".wav": lambda path: wavfile.write(path, 200, EMG.astype("f4")),
}


@pytest.fixture(params=WRITERS)
def file(request, tmp_path):
    WRITERS[request.param](tmp_path / f"a{request.param}")
    return tmp_path / f"a{request.param}"


def test_content_alone_and_in_a_zip(file):
    with zipfile.ZipFile(file.with_suffix(".zip"), "w") as archive:
        archive.write(file, file.name)
    for path in (file, file.with_suffix(".zip")):
        recording = emgzoo.read(path)
        assert_allclose(recording.emg, EMG, atol=1e-6)
        assert recording.rate == 200
        assert recording.emg_unit == ("mV" if file.suffix in (".h5", ".xdf", ".xlsx") else None)


def test_the_limits_hold(file, refusal, monkeypatch):
    for name, value in (("RECORDING_BYTES", "6000"), ("CHANNELS", "1")):
        with monkeypatch.context() as patch:
            patch.setenv(f"EMGZOO_MAX_{name}", value)
            assert f"EMGZOO_MAX_{name}" in refusal(file)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.9])
def test_a_cut_file_is_refused_or_announced(file, share):
    content = file.read_bytes()
    file.write_bytes(content[: int(share * len(content))])
    with warnings.catch_warnings(action="error"), pytest.raises((EmgzooError, EmgzooWarning)):
        emgzoo.read(file)


def test_claims_are_checked_before_memory_is_taken(tmp_path, refusal):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("emg", (10**11, 8), "f4", chunks=(1000, 8))
    assert "never written" in refusal(tmp_path / "huge.h5", rate=100)
    with h5py.File(tmp_path / "outside.h5", "w") as file:
        file.create_dataset("emg", (100,), "u1", external=[(str(tmp_path / "huge.h5"), 0, 100)])
    assert "stored in another file" in refusal(tmp_path / "outside.h5", rate=100)
    save_xdf(path := tmp_path / "a.xdf")
    path.write_bytes(path.read_bytes() + xdf_chunk(3, 3, b"\x04" + struct.pack("<I", 2**31)))
    assert "EMGZOO_MAX_RECORDING_BYTES" in refusal(path)


def test_xdf_streams_share_one_clock(tmp_path):
    save_xdf(tmp_path / "a.xdf")
    recording = emgzoo.read(tmp_path / "a.xdf")
    assert_allclose(recording.angles[:, 0], np.arange(400) / 200, atol=1e-6)
    assert_array_equal(recording.gesture, np.repeat([-1, 1, 0], [100, 200, 100]))
    assert (recording.joint_names, recording.gesture_names[1]) == (("wrist",), "fist")


def test_worksheets_are_parts(tmp_path, refusal):
    save_xlsx(path := tmp_path / "a.xlsx")
    book = pytest.importorskip("openpyxl").load_workbook(path)
    book.copy_worksheet(book["day 1"]).title = "day 2"
    book["day 2"]["B5"] = "#DIV/0!"
    book.save(path)
    assert len(emgzoo.read(path, part="Day 1")) == 400
    assert "line 5 has '#DIV/0!'" in refusal(path, part=2)


def test_a_spreadsheet_beside_recordings_is_passed_over(tmp_path, table, noise):
    save_xlsx(tmp_path / "forearms.xlsx")
    table("emg", noise(50))
    with pytest.warns(EmgzooWarning, match="passed over forearms.xlsx"):
        assert len(emgzoo.read_all(tmp_path, rate=100)) == 1


def test_bids_channels_and_events(tmp_path):
    edfio = pytest.importorskip("edfio")
    folder = tmp_path / "sub-03" / "ses-b" / "emg"
    folder.mkdir(parents=True)
    signals = [edfio.EdfSignal(x, 200, label=f"E{i}") for i, x in enumerate(EMG.T)]
    edfio.Edf(signals).write(folder / "sub-03_ses-b_task-grip_emg.edf")
    (tmp_path / "task-grip_channels.tsv").write_text(
        "name\ttype\tunits\nE0\tMISC\tV\nE1\tEMG\tmV\n"
    )
    events = "onset\tduration\ttrial_type\n0.5\t0.5\tfist\n1.2\tn/a\tn/a\n1.5\t0\trest\n"
    (folder / "sub-03_ses-b_task-grip_events.tsv").write_text(events)
    recording = emgzoo.read(tmp_path)
    assert (recording.subject, recording.session) == ("03", "b")
    assert (recording.channel_names, recording.emg_unit) == (("E1",), "mV")
    assert_array_equal(recording.gesture, np.repeat([-1, 1, -1, 0], 100))


@pytest.mark.filterwarnings("ignore::emgzoo.EmgzooWarning")
@pytest.mark.parametrize(
    ("name", "options", "shape", "rate"),
    [
        ("containers/analogs.xlsx", {}, (994, 2), 2000),
        ("containers/emg2pose.hdf5", {}, (100, 16), 2000),
        ("containers/emg_bursts.h5", {}, (28519, 1), 1000),
        ("containers/markers_analogs.c3d", {}, (11600, 32), 2000),
        ("containers/minimal.xdf", {}, (9, 3), 10),
        ("containers/nojournal-3.8.1-c.acq", {"emg": "EKG*"}, (61893, 1), 1000),
        ("emg-bids-examples/emg_IndependentMod", {}, (2000, 6), 2000),
        ("emg-bids-examples/emg_TwoWristbands", {}, (1000, 32), 2000),
    ],
)
def test_real_containers(real_data, name, options, shape, rate):
    recording = emgzoo.read(real_data / "devices" / name, **options)
    assert (recording.emg.shape, recording.rate) == (shape, rate)


def test_real_emg2pose_and_clock_resets(real_data, advised):
    path = real_data / "devices" / "containers" / "emg2pose.hdf5"
    recording = emgzoo.read(path)
    with h5py.File(path) as file:
        assert_array_equal(recording.angles, file["emg2pose/timeseries"]["joint_angles"])
    assert (recording.angle_unit, recording.rings) == ("radians", (16,))
    _, nominal = advised(path.with_name("clock_resets.xdf"))  # its stamps come 7% more slowly
    with pytest.warns(EmgzooWarning, match="missing samples"):
        recording = emgzoo.read(path.with_name("clock_resets.xdf"), **nominal)
    assert recording.rate == 100
    assert np.any(np.diff(recording.emg, axis=0), axis=1).sum() == 27815 - 1
    assert any(note.startswith("gaps in the EMG: 1,") for note in recording.notes)


def test_a_real_acq_file_cut_or_past_the_limit(real_data, tmp_path, refusal, monkeypatch):
    whole = real_data / "devices" / "containers" / "nojournal-3.8.1-c.acq"
    (tmp_path / "cut.acq").write_bytes(whole.read_bytes()[:100_000])
    assert "truncated or damaged" in refusal(tmp_path / "cut.acq", emg=0)
    monkeypatch.setenv("EMGZOO_MAX_RECORDING_BYTES", "1e6")
    assert "EMGZOO_MAX_RECORDING_BYTES" in refusal(whole, emg=0)


def test_a_worksheet_is_read_whatever_the_others_hold(tmp_path, noise, quietly, refusal):
    book, emg = pytest.importorskip("openpyxl").Workbook(), noise(50, 2).tolist()
    summary = book.create_sheet("Summary")
    for row in (["emg1", "emg2"], *emg):
        book.active.append(row)
    for row in (["Mean", 3.1, 2.5], ["note"], ["Max", 170, "x", 4], ["Min", 1, 2]):
        summary.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert refusal(path, rate=100).startswith("a.xlsx (Summary): ")
    recording = quietly(path, rate=100, part="sheet")
    assert (recording.emg.tolist(), recording.source) == (emg, "a.xlsx (Sheet)")


def test_a_live_recording_goes_with_a_second_file(table, noise, quietly):
    path = Path(__file__).parents[1] / "fixtures" / "prompts-v2.emglive"
    live = quietly(path)
    seconds = np.arange(len(live)) / live.rate
    both = quietly(path, targets=table("time_s,angle", seconds, seconds))
    np.testing.assert_allclose(both.angles[:, 0], seconds)
    for name in ("emg", "gesture", "repetition", "gesture_names", "subject", "rings"):
        np.testing.assert_equal(getattr(both, name), getattr(live, name))
    other = quietly(table("time_s,emg", seconds, noise(len(live))), targets=path)
    np.testing.assert_equal(other.gesture, live.gesture)
