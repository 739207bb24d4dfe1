"""Writing a file loses no other work, and a checkpoint decodes nobody until it is calibrated."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emgzoo
from emgzoo import EmgzooError
from emgzoo.data import RecordingsDataModule
from tests.helpers import ROOT, small_model

pytestmark = pytest.mark.usefixtures("brief_calibration")

ANA, BEN = (emgzoo.simulate(n, movements=2, repetitions=2, trial_seconds=2) for n in (1, 2))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tuned(person, *repetitions, **changes):
    shown = [replace(r, **changes) for r in person.select(repetitions=repetitions or [1])]
    return emgzoo.finetune(small_model("metakernel"), shown)


def trained(*people):
    model = small_model("tcn")
    model.fit_front_end(RecordingsDataModule(people))
    return model


def refuses_and_then_overwrites(write, file, cause):
    before = Path(file).read_bytes()
    with pytest.raises(EmgzooError, match=f"{file}: not replaced.*{cause}.*overwrite=True"):
        write(file)
    assert Path(file).read_bytes() == before
    write(file, overwrite=True)
    assert Path(file).read_bytes() != before


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda: tuned(ANA, 1), lambda: tuned(ANA, 2)),
        (lambda: tuned(ANA, 1, subject=None), lambda: tuned(ANA, 1, 2, subject=None)),
        (lambda: trained(ANA), lambda: trained(ANA, BEN)),
        (lambda: small_model("tcn"), lambda: tuned(ANA)),
    ],
)
def test_a_model_replaces_an_earlier_one_of_the_same_people(first, second):
    first().save("me.safetensors")
    (later := second()).save("me.safetensors")
    assert emgzoo.load("me.safetensors").pipeline.to_plain() == later.pipeline.to_plain()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda: tuned(ANA), lambda: tuned(BEN)),
        (lambda: tuned(ANA, subject=None), lambda: tuned(BEN, subject=None, source=ANA.source)),
        (lambda: tuned(ANA), lambda: tuned(BEN.select(channels=[0, 1]), subject=ANA.subject)),
        (lambda: tuned(ANA), lambda: trained(ANA)),
        (lambda: trained(ANA), lambda: tuned(ANA)),
        (lambda: trained(ANA), lambda: trained(BEN)),
    ],
)
def test_a_model_of_other_people_stays(first, second):
    first().save("me.safetensors")
    refuses_and_then_overwrites(second().save, "me.safetensors", "other people")


def test_a_models_source_and_files_of_other_kinds_stay():
    (mine := tuned(ANA)).save("me.safetensors")
    today = emgzoo.adapt(emgzoo.load("me.safetensors"), ANA.select(repetitions=[2]))
    refuses_and_then_overwrites(today.save, "me.safetensors", "came from")
    ANA.save("take.h5")
    refuses_and_then_overwrites(mine.save, "take.h5", "no model")


def test_an_export_replaces_only_one_of_the_same_calibration():
    def export(model):
        return lambda file, **options: model.export(file, rate=100, **options)

    (mine := tuned(ANA)).save("me.safetensors")
    for model in (mine, mine.with_smoothing(smoother="exponential")):
        export(model)("me.onnx")
    assert emgzoo.load_exported("me.onnx").front_end.smoother == "exponential"
    refuses_and_then_overwrites(export(tuned(BEN)), "me.onnx", "another calibration")
    refuses_and_then_overwrites(export(mine), "me.safetensors", "no export")


def test_a_recording_replaces_only_what_can_be_made_again():
    for stop in (100, 200):
        ANA[:stop].save("take.h5")
    refuses_and_then_overwrites(emgzoo.read("take.h5")[:50].save, "take.h5", "own source")
    refuses_and_then_overwrites(emgzoo.read("take.h5")[:40].save, "take.h5", "own source")
    refuses_and_then_overwrites(BEN.save, "take.h5", "another recording")
    for _ in range(2):
        emgzoo.Recording(ANA.emg, 100).save("live.h5")
    refuses_and_then_overwrites(emgzoo.Recording(BEN.emg, 100).save, "live.h5", "another")


def test_a_shipped_network_is_only_scored_until_it_is_calibrated():
    shutil.copy(ROOT / "checkpoints/tcn.safetensors", "copy.safetensors")
    emgzoo.load("tcn").save("saved.safetensors")
    opened = map(emgzoo.load, ("tcn", "copy.safetensors", "saved.safetensors"))
    for model in (*opened, emgzoo.models.TCN.from_pretrained("tcn").with_smoothing()):
        assert model.needs_calibration
        for use, given in ((model.predict, ANA), (model.stream, 100), (model.export, "me.onnx")):
            with pytest.raises(EmgzooError, match="calibrate it first.*uncalibrated=True"):  # noqa: RUF043
                use(given)
    as_it_is = emgzoo.load("tcn", uncalibrated=True)
    assert emgzoo.score(model, ANA) == emgzoo.score(as_it_is, ANA)
    assert np.isfinite(as_it_is.predict(ANA).angles).all()
    assert not emgzoo.load("myo-wrist").needs_calibration


def test_training_a_checkpoint_further_frees_it_and_remembers_whom_it_has_seen():
    model = emgzoo.load("tcn")
    people = model.provenance["training"]["subjects"]
    for _ in range(2):
        model.fit_front_end(RecordingsDataModule(ANA))
    assert len(model.predict(ANA)) and model.provenance["training"]["subjects"] == [ANA.subject]
    assert model.provenance["pretrained"]["training"]["subjects"] == people
