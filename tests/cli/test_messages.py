"""What the commands say, and how it looks."""

import contextlib
import io
import logging
import signal
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from lightning import Callback

import emgzoo
from emgzoo.cli.terminal import print_table
from emgzoo.storage.tables import Table
from emgzoo.training.recipe import instantiate, override, read_recipe
from emgzoo.training.recipe_keys import parse_overrides
from tests.helpers import ROOT, small_recipe, write_npz, write_yaml

PHRASES = st.lists(st.text("abcé[]", min_size=1, max_size=20), min_size=1, max_size=5).map(" ".join)


@given(
    st.integers(1, 12).flatmap(
        lambda n: st.lists(st.lists(PHRASES, min_size=n, max_size=n), min_size=2, max_size=3)
    )
)
def test_a_table_fits_80_columns_with_every_word_whole(rows):
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.setenv("COLUMNS", "80")
        print_table(Table(rows[0], rows[1:]))
    assert max(map(len, out.getvalue().splitlines())) <= 80
    words = {word for word in out.getvalue().split() if word.strip("─")}
    assert words == {word for row in rows for cell in row for word in cell.split()}


def resolved(line):
    changes = parse_overrides(["--data.root", "somewhere", *line.split()])
    return instantiate(override(read_recipe("pretrain/tcn"), changes), "recipe").resolved()


@pytest.mark.parametrize("written", ["1", "1 2", "1,2", "[1, 2]", "[1,2]"])
def test_a_list_may_be_written_as_people_write_it(written):
    assert resolved(f"--data.subjects {written}")["data"]["subjects"] == [1, 2][: len(written)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--model.lr 1", "did you mean 'model.learning_rate'"),
        ("--epochs 1", "did you mean 'trainer.max_epochs'"),
        ("--model.batch_size 1", "did you mean 'data.batch_size'"),
        ("--data.episodes.suport 1", "did you mean 'data.episodes.support'"),
        ("--trainer.max_epochs many", "trainer.max_epochs is 'many'; give a whole number$"),
        ("--data.augment.gain big", "data.augment.gain is 'big'; give a number$"),
        ("--model.widths wide", "model.widths is 'wide'; give a whole number"),
        ("--model.class_path no.Such", "no model class that can be imported"),
        (
            "--trainer.callbacks [{class_path:_EarlyStopping}]",
            "^recipe: trainer.callbacks: [^<]{,150}$",
        ),
    ],
)
def test_a_mistaken_key_gets_one_plain_sentence(line, message):
    with pytest.raises(emgzoo.EmgzooError, match=message):
        resolved(line)


class PressesCtrlC(Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.current_epoch == 1 and not Path("pressed").exists():
            Path("pressed").touch()
            signal.raise_signal(signal.SIGINT)


def test_ctrl_c_says_how_to_resume_and_nothing_is_advertised(
    command, db1, caplog, monkeypatch, request
):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(logging.getLogger("lightning.pytorch"), "propagate", True)
    caplog.set_level(logging.INFO, "lightning.pytorch")
    callbacks = [{"class_path": f"{__name__}.PressesCtrlC"}]
    write_yaml(Path("r.yaml"), small_recipe(db1, "runs", trainer={"callbacks": callbacks}))
    status, _, errors = command("fit", "r.yaml", "--data.subjects", "1")
    assert status == 130 and "--resume true to go on from runs/run" in errors
    assert "GPU available" in caplog.text and "Tip" not in caplog.text
    assert "Resuming in runs/run" in command("fit", "r.yaml", "--data.subjects=1", "--resume")[2]


def test_inspect_opens_an_export(command):
    status, output, _ = command("inspect", ROOT / "tests/fixtures/export-v1.onnx")
    assert status == 0 and "ONNX export" in output and "3 envelope channels at 100 Hz" in output


def test_a_file_without_targets_names_both_ways_to_give_them(command, person, calibrated):
    file = write_npz(Path("bare.npz"), emgzoo.Recording(person.emg[::-1], person.rate))
    calibrated.save("me.safetensors")
    for words in ("finetune metakernel", "evaluate fit", "score me.safetensors"):
        status, _, errors = command(*words.split(), file)
        assert status == 2 and "--targets" in errors and "--postures" in errors, errors


def test_an_uncalibrated_checkpoint_is_refused_in_one_line(command, person):
    status, out, errors = command("predict", "tcn", write_npz(Path("p.npz"), person[:99]))
    assert (status, out) == (2, "") and "not calibrated" in errors and errors.count("\n") == 1


def test_a_warning_points_at_the_users_line(calibrated, person):
    with pytest.warns(emgzoo.EmgzooWarning, match="replaces that calibration") as said:
        emgzoo.finetune(calibrated, person[:500])
    assert said[0].filename == __file__


def test_reprs_are_one_line_and_say_whom_a_model_is_for(calibrated, person):
    task = "10 angles from 10 envelope channels at 100 Hz"
    assert repr(calibrated) == f"MetaKernel({task}; calibrated for subject simulated-0)"
    assert repr(emgzoo.adapt(calibrated, person[:1200])).endswith(", adapted to session 2)")
    assert repr(emgzoo.load("tcn")) == f"TCN({task}; trained on 15 people, and not calibrated)"
    assert repr(emgzoo.models.TCN()) == "TCN(untrained)"
    assert (
        str(emgzoo.data.NinaproDataModule("db1", subjects=4))
        == "NinaproDataModule(db1, subjects 4)"
    )
