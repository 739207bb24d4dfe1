"""MNE's Raw objects, and the FIF, BrainVision and EEGLAB files that its exporters write."""

import shutil
import sys
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning
from emgzoo.readers import discover
from emgzoo.recording.naming import VOLTS_PER

mne = pytest.importorskip("mne")
pytestmark = pytest.mark.filterwarnings("ignore:Encountered unsupported non-voltage")

RATE = 200
VOLTS = np.random.default_rng(0).normal(0, 1e-4, (3, 800))
GESTURE = np.repeat([0, 1, 0, 2], 200)
SUFFIXES = (".fif", ".fif.gz", ".vhdr", ".set")


def raw_of(channels, cues=True, first_samp=0):
    """`channels` maps "name:type" to values."""
    names, types = zip(*(key.split(":") for key in channels), strict=True)
    info = mne.create_info(list(names), RATE, list(types))
    raw = mne.io.RawArray(np.array([*channels.values()], float), info, first_samp, verbose="error")
    words = ["rest", "fist", "rest", "open"]
    return raw.set_annotations(mne.Annotations([0, 1, 2, 3], 1, words)) if cues else raw


def muscles(cues=True, first_samp=0, **others):
    own = {"FDS:emg": VOLTS[0], "Cz:eeg": VOLTS[2], "EDC:emg": VOLTS[1]}
    return raw_of(own | others, cues, first_samp)


def written(raw, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    (raw.save if ".fif" in path.name else raw.export)(path, verbose="error", **options)
    return path


def with_fdt(path):
    """As EEGLAB saves two files. MNE's exporter writes only one."""
    variables = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    variables["data"].T.astype("<f4").tofile(path.with_suffix(".fdt"))
    savemat(path, {"EEG": variables | {"data": path.with_suffix(".fdt").name}}, appendmat=False)
    return path


def assert_whole(recording):
    assert (recording.channel_names, recording.rate) == (("FDS", "EDC"), RATE)
    assert_allclose(recording.emg * VOLTS_PER[recording.emg_unit], VOLTS[:2].T, rtol=1e-6)
    assert_array_equal(recording.gesture, GESTURE)
    assert recording.gesture_names == {0: "rest", 1: "fist", 2: "open"}


@pytest.mark.parametrize("date", [None, datetime(2024, 1, 2, 3, 4, 5, tzinfo=UTC)])
def test_a_raw_is_read_on_its_own_clock_and_left_unchanged(date, quietly, capsys):
    raw = muscles(first_samp=12_345).set_meas_date(date)
    before = raw.copy()
    recording = quietly(raw)
    assert_whole(recording)
    recording.emg[:] = 0
    assert_array_equal(raw.get_data(), before.get_data())
    assert raw.annotations == before.annotations and raw.ch_names == before.ch_names
    assert_array_equal(quietly(raw.crop(1.5)).gesture, GESTURE[300:])
    assert quietly(raw.crop(0.5)).gesture_names == {0: "rest", 1: "open"}
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_alone_in_a_folder_and_in_archives(suffix, tmp_path, quietly):
    path = written(muscles(first_samp=100), tmp_path / "lab" / f"take{suffix}")
    assert_whole(quietly(path))
    if suffix == ".set":
        assert_whole(quietly(with_fdt(path)))
    files = set(path.parent.iterdir())
    for file in files:
        assert_whole(quietly(file))
    archives = [shutil.make_archive(tmp_path / "a", kind, path.parent) for kind in ("zip", "tar")]
    for place in (path.parent, *archives):
        assert_whole(quietly(place))
    (source,) = discover(path.parent, pattern="{subject}/*")
    assert set(source.files) == files and source.subject == "lab"


def test_types_and_names_choose_the_channels(quietly, warned, refusal):
    def names(*keys, read=quietly, **options):
        return read(raw_of(dict(zip(keys, VOLTS, strict=True))), **options).channel_names

    assert names("Cz:emg", "EMG 2:misc", "b:eeg") == ("Cz",)
    assert names("trigger:emg", "b:eeg", "c:emg") == ("trigger", "c")
    assert names("a:eeg", "b:eeg", "c:ecg") == ("a", "b")
    assert names("a:eeg", "b:misc", "c:seeg") == ("a",)
    assert names("Fz:eeg", "C3:eeg", "EMG:misc") == ("EMG",)
    assert names("C1:eeg", "C2:eeg", "C3:eeg") == ("C1", "C2", "C3")
    assert names("a:emg", "b:eeg", "c:ecg", emg=["c", "b"]) == ("c", "b")
    assert names("0:misc", "1:misc", "2:misc") is None
    assert "named as EEG" in refusal(raw_of({"Cz:eeg": VOLTS[0], "C3:eeg": VOLTS[1]}))
    raw = muscles()
    raw.info["bads"] = ["EDC", "Cz"]
    assert warned("EDC: marked as bad", raw).channels == 2
    assert quietly(raw, emg="FDS").channels == 1


@pytest.mark.parametrize("suffix", [None, ".vhdr", ".set"])
def test_channels_of_targets_are_no_emg_whatever_their_type(suffix, tmp_path, quietly):
    force = np.linspace(0, 9, 800)
    targets = {"STI 014:stim": 3 * GESTURE, "trial:misc": 1 + (force > 4), "Force:misc": force}
    raw = muscles(cues=False, **targets)
    recording = quietly(written(raw, tmp_path / f"a{suffix}") if suffix else raw)
    assert recording.channel_names == ("FDS", "EDC")
    assert_array_equal(recording.gesture, 3 * GESTURE)
    assert_array_equal(recording.repetition, 1 + (force > 4))
    assert_allclose(recording.force[:, 0] * VOLTS_PER.get(recording.force_unit, 1), force, 1e-6)


def test_events_without_a_duration_last_until_the_next(tmp_path, quietly, refusal):
    pulses = np.zeros(800)
    pulses[[100, 101, 400]] = 5, 5, 7
    expected = np.repeat([-1, 5, 7], [100, 300, 400])
    raw = muscles(cues=False, **{"go:stim": pulses})
    assert_array_equal(quietly(raw).gesture, expected)
    assert_array_equal(quietly(raw, gesture="go").gesture, expected)
    marks = ["Stimulus/S  5", "Response/R  1", "Stimulus/S  7"]
    raw = muscles().set_annotations(mne.Annotations([0.5, 1, 2], 1 / RATE, marks))
    path = written(raw, tmp_path / "a.vhdr")
    assert_array_equal(quietly(path).gesture, expected)
    assert quietly(path, gesture="none").gesture is None
    raw.set_annotations(mne.Annotations([0.5, 2], 0, ["fist", "cable moved"]))
    assert "may be remarks" in refusal(raw)
    assert quietly(raw, gesture="annotations").gesture[200] == 2
    raw.set_annotations(mne.Annotations([0.5, 2], 0, ["fist", "rest"]))
    assert_array_equal(quietly(raw).gesture, np.repeat([-1, 1, 0], [100, 300, 400]))


def test_a_choice_among_events_is_left_to_the_user(quietly, refusal):
    raw = muscles(**{"a:stim": 4 * GESTURE})
    assert "to annotations, a or none" in refusal(raw)
    assert_whole(quietly(raw, gesture="annotations"))
    assert_array_equal(quietly(raw, gesture="a").gesture, 4 * GESTURE)
    two = muscles(cues=False, **{"a:stim": GESTURE, "b:stim": GESTURE[::-1]})
    assert "to a, b or none" in refusal(two)
    assert_whole(quietly(muscles(**{"idle:stim": 0 * GESTURE})))


def test_what_is_annotated_as_bad_has_no_targets(warned):
    raw = muscles(**{"index_mcp:misc": np.linspace(0, 90, 800)})
    raw.annotations.append([1.25, 2], [0.5, 0], ["BAD_cable", "EDGE boundary"])
    recording = warned("annotated as bad", raw)
    is_bad = (np.arange(800) >= 250) & (np.arange(800) < 350)
    assert_array_equal(recording.gesture, np.where(is_bad, -1, GESTURE))
    assert_array_equal(np.isnan(recording.angles[:, 0]), is_bad)


def test_options_apply_to_a_raw(table, quietly, warned, refusal):
    assert_array_equal(warned("the file says 200 Hz", muscles(), rate=100).gesture, GESTURE)
    camera = table("time,index_mcp", np.arange(41) / 10, np.arange(41) * 2)
    recording = quietly(muscles(), targets=camera, subject="ana", rings=2)
    assert_allclose(recording.angles[:, 0], np.arange(800) / 10, atol=1e-9)
    assert (recording.subject, recording.rings) == ("ana", (2,))
    assert_whole(recording)
    _, late = emgzoo.read_all([muscles(), muscles().crop(3)])
    assert set(late.gesture) == {2}
    epochs = mne.make_fixed_length_epochs(muscles(), verbose="error")
    assert "EmgClassifier takes epochs" in refusal(epochs)
    with pytest.raises(EmgzooError, match=r"emgzoo\.read\(raw\)"):
        emgzoo.score(None, muscles())


@pytest.mark.parametrize("suffix", [".fif", ".vhdr", ".set"])
def test_a_bids_tree(suffix, tmp_path, quietly):
    for subject in ("01", "02"):
        raw = raw_of({"FDS:eeg": VOLTS[0], "other:eeg": VOLTS[2], "EDC:eeg": VOLTS[1]}, cues=False)
        stem = tmp_path / f"sub-{subject}/ses-a/eeg/sub-{subject}_ses-a_task-grip"
        raw.set_annotations(mne.Annotations(0, 0, "start"))
        written(raw, stem.with_name(f"{stem.name}_eeg{suffix}"))
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-01\nsub-02\n")
    (channels := tmp_path / "task-grip_channels.tsv").write_text(
        "name\ttype\tunits\nFDS\tEMG\tµV\nother\tEEG\tµV\nEDC\tEMG\tµV\n", encoding="utf-8"
    )
    (events := tmp_path / "task-grip_events.tsv").write_text(
        "onset\tduration\ttrial_type\n0\t1\trest\n1\t1\tfist\n2\t1\trest\n3\t1\topen\n"
    )
    recording = quietly(tmp_path, subject="02")
    assert_whole(recording)
    assert (recording.subject, recording.session) == ("02", "a")
    assert {channels, events} < set(discover(tmp_path)[0].files)


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_a_split_fif_is_one_recording(naming, tmp_path, refusal):
    signal = np.random.default_rng(1).normal(size=20_000).astype(np.float32)
    raw, name = raw_of({"FDS:emg": signal}, cues=False), "sub-1_task-a_meg.fif"
    written(raw, tmp_path / name, split_size=2**20 + 40_000, split_naming=naming)
    (source,) = discover(tmp_path)
    assert len(source.files) == len(list(tmp_path.iterdir())) > 2
    assert_array_equal(source.load()[0].emg[:, 0], signal)
    source.files[-1].unlink()
    assert "put the others beside it" in refusal(source.files[0])


def test_what_a_folder_gives(tmp_path, table, warned, refusal):
    for name in ("take.fif", "take-1.fif"):
        written(muscles(), tmp_path / name)
    muscles().annotations.save(tmp_path / "take-annot.fif")
    assert {r.source for r in emgzoo.read_all(tmp_path)} == {"take.fif", "take-1.fif"}
    mne.make_fixed_length_epochs(muscles(), verbose="error").save(tmp_path / "take-epo.fif")
    assert "no continuous signal" in refusal(tmp_path / "take-epo.fif")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["emg"], file["fs"] = VOLTS[0], RATE
    assert warned(r"passed over take.*\.fif", tmp_path).source == "other.h5"
    table("time,emg", np.arange(800) / RATE, VOLTS[0])
    assert warned(r"passed over other\.h5, take", tmp_path).source == "emg.csv"
    assert len(emgzoo.read_all(tmp_path, format="fif")) == 2


def test_a_changed_sidecar_renews_the_cache(tmp_path):
    path = written(muscles(), tmp_path / "a.vhdr")
    markers = path.with_suffix(".vmrk")
    emgzoo.data.prepare(path)
    markers.write_text(markers.read_text().replace("open", "point"))
    (cached,) = emgzoo.data.open_cache(*emgzoo.data.prepare(path))
    assert cached.gesture_names[2] == "point"


def test_brainvision_that_was_renamed_or_lost_a_file(tmp_path, quietly, warned, refusal):
    header = written(muscles(), tmp_path / "a.vhdr")
    text = header.read_text(encoding="utf-8")
    header.write_text(text, encoding="utf-16", newline="\r\n")
    assert_whole(quietly(header))
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("b"))
    header, signal = tmp_path / "b.vhdr", tmp_path / "b.eeg"
    assert_whole(quietly(header))
    (tmp_path / "a.eeg").write_bytes(signal.read_bytes())
    assert_whole(quietly(header))
    (tmp_path / "a.eeg").write_bytes(signal.read_bytes()[::-1])
    assert "could be a.eeg, which it names, or b.eeg" in refusal(header)
    (tmp_path / "a.eeg").unlink()
    (tmp_path / "b.vmrk").unlink()
    assert warned(r"'a\.vmrk', but that is missing", header).gesture is None
    signal.write_bytes(signal.read_bytes()[:-5])
    assert len(warned("which is dropped", header)) == 799
    with pytest.warns(EmgzooWarning):
        header.write_text(text.replace("DataFormat", "DataPoints=800\nDataFormat"), "utf-8")
        assert "promises 800 samples, not 799" in refusal(header)
    signal.unlink()
    assert "needs the file 'a.eeg'" in refusal(header)


def test_eeglab_that_is_damaged_or_in_epochs(tmp_path, refusal):
    path = with_fdt(written(muscles(), tmp_path / "a.set"))
    signal = path.with_suffix(".fdt")
    signal.write_bytes(signal.read_bytes()[:-400])
    assert "truncated or damaged" in refusal(path)
    signal.unlink()
    assert "needs the file 'a.fdt'" in refusal(path)
    epochs = mne.make_fixed_length_epochs(muscles(), preload=True, verbose="error")
    assert "cut into epochs" in refusal(written(epochs, tmp_path / "b.set"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_damage_and_limits(suffix, tmp_path, refusal, monkeypatch):
    path = written(muscles(), tmp_path / f"a{suffix}")
    with monkeypatch.context() as patch:
        patch.setenv("EMGZOO_MAX_RECORDING_BYTES", "15000")
        assert "EMGZOO_MAX_RECORDING_BYTES" in refusal(path)
    path.write_bytes(path.read_bytes()[:300])
    assert "truncated or damaged" in refusal(path)


def test_without_mne(tmp_path, quietly, refusal, monkeypatch):
    pair = raw_of({"FDS:emg": VOLTS[0], "EDC:emg": VOLTS[1]}, cues=False)
    paths = [written(pair, tmp_path / f"a{suffix}") for suffix in SUFFIXES]
    as_matlab = quietly(paths[-1], format="mat").emg  # as a .set was read before
    assert_array_equal(quietly(paths[-1]).emg, as_matlab)
    assert_array_equal(quietly(paths[-1], emg="data").emg, as_matlab)
    monkeypatch.setitem(sys.modules, "mne", None)
    assert_array_equal(quietly(paths[-1], format="mat").emg, as_matlab)
    for path in paths:
        assert 'pip install "emgzoo[mne]"' in refusal(path)


def test_a_cue_ends_at_a_join(quietly):
    first = muscles().set_annotations(mne.Annotations([0, 2], 0, ["rest", "fist"]))
    second = muscles().set_annotations(mne.Annotations([1], 0, ["rest"]))
    joined = quietly(mne.concatenate_raws([first, second]))
    assert_array_equal(joined.gesture, np.repeat([0, 1, -1, 0], [400, 400, 200, 600]))


def annotated(*events):
    return muscles().set_annotations(mne.Annotations(*zip(*events, strict=True)))


def test_a_gesture_goes_on_after_an_annotation_inside_it(quietly):
    read = quietly(annotated((0.5, 3, "fist"), (1.5, 0.5, "point"), (1.75, 0.125, "wave")))
    expected = np.repeat([-1, 1, 2, 3, 2, 1, -1], [100, 200, 50, 25, 25, 300, 100])
    assert_array_equal(read.gesture, expected)


@pytest.mark.parametrize("duration", [0, 2])
def test_annotations_that_begin_together(advised, quietly, duration):
    raw = annotated((0, 1, "rest"), (1, duration, "fist"), (1, duration, "pronation"))
    readings = [quietly(raw, **options) for options in advised(raw)]
    assert [read.gesture_names[read.gesture[300]] for read in readings] == ["pronation", "fist"]


@pytest.mark.parametrize("idle", [2**16, 2**16 + 0xFF00, 2**20 + 2**16, 0xFF00])
def test_the_baseline_of_a_status_channel_is_no_gesture(quietly, idle):
    status = np.full(800, idle)
    status[[100, 101, 400, 401]] += [1, 1, 2, 2]
    status[600:] &= ~(2**16)  # BioSemi's mark of a new epoch
    read = quietly(muscles(cues=False, **{"Status:stim": status}))
    assert_array_equal(read.gesture, np.repeat([-1, 1, 2], [100, 300, 400]))


def test_no_cue_of_any_kind_lasts_across_a_join(quietly):
    pulses = np.zeros(800)
    pulses[400] = 1
    takes = [muscles(cues=False, **{"go:stim": stim}) for stim in (pulses, 2 * pulses)]
    expected = np.repeat([-1, 1, -1, 2], 400)
    assert_array_equal(quietly(mne.concatenate_raws(takes)).gesture, expected)
    raw = annotated((1, 2.5, "fist"), (2, 0, "EDGE boundary"))
    assert_array_equal(quietly(raw).gesture, np.repeat([-1, 1, -1, -1], 200))


@pytest.mark.parametrize("suffix", [".fif", ".edf"])
@pytest.mark.filterwarnings("ignore:.*annotated as bad")
def test_whatever_begins_with_bad_is_no_gesture(tmp_path, suffix):
    path = written(annotated((0, 2, "BADcable"), (1, 2, "fist")), tmp_path / f"a{suffix}")
    read = emgzoo.read(path, gesture="annotations", emg="FDS")
    assert read.gesture_names == {1: "fist"}
    assert_array_equal(read.gesture, np.repeat([-1, -1, 1, -1], 200))


def test_one_raw_in_memory_is_not_taken_for_another(tmp_path):
    one, other = (mne.io.RawArray(v[None], mne.create_info(1, RATE, "emg")) for v in VOLTS[:2])
    emgzoo.read(one).save(tmp_path / "take.h5")
    with pytest.raises(EmgzooError, match="another recording"):
        emgzoo.read(other).save(tmp_path / "take.h5")
    with pytest.raises(EmgzooError, match="give a path"):
        emgzoo.data.prepare(other, tmp_path)
