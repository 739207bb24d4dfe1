from pathlib import Path

import pytest

from emgzoo.evaluation.studies.study_file import read_study
from emgzoo.evaluation.studies.user_code import code_key, importable
from tests.evaluation.studies.studies import scores, write_recipe, write_study
from tests.helpers import SMALL

FILES = {
    "my_lab/__init__.py": "",
    "my_lab/nets.py": "from my_lab.bases import Base\nclass Mine(Base): ...",
    "my_lab/bases.py": """
from emgzoo.models import LSTM
class Base(LSTM):
    def encode(self, windows):
        from my_helpers import gain
        return super().encode(windows) * gain()
""",
    "my_helpers.py": "def gain(): return 1",
    "my_losses.py": "def loss(a, b): return (a - b).abs().mean()",
    "unused.py": "",
}
MINE = {"mine": {"recipe": "small.yaml", "set": {"model.class_path": "my_lab.nets.Mine"}}}


@pytest.fixture
def lab(quick, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("my_lab").mkdir()
    for name, source in FILES.items():
        Path(name).write_text(source)
    write_recipe()


def key_of(settings):
    with importable(Path()):
        return code_key({"data": {}} | settings)


@pytest.mark.slow
def test_an_edit_runs_the_cell_again_and_hides_the_old_score(lab, command, db1):
    file = write_study(db1, MINE)
    assert ": done" in command("compare", file)[1]
    (before,) = scores()
    Path("my_helpers.py").write_text("def gain(): return 1000")
    out = command("compare", file, "--report-only")[1]
    assert "your code has changed" in out and "no report" in out
    assert ": done" in command("compare", file)[1]
    assert scores()[0] > 5 * before and len(list(Path("runs/study/runs").glob("mine-*"))) == 2
    Path("my_helpers.py").write_text("# as it was\ndef gain():\n    return 1\n")
    assert "already done" in command("compare", file)[1] and scores() == [before]


@pytest.mark.slow
def test_a_result_that_does_not_note_the_code_is_shown_with_a_caution(
    lab, command, db1, monkeypatch
):
    file = write_study(db1, MINE)
    with monkeypatch.context() as patch:
        patch.setattr("emgzoo.evaluation.studies.study_file.code_key", lambda *_: "")
        command("compare", file)
    (cell,) = Path("runs/study/cells").glob("*.json")
    cell.rename(cell.with_stem(cell.stem.rpartition("-")[0]))  # as releases before 1.2 named it
    out = command("compare", file, "--report-only")[1]
    assert "mine: nothing shows that the results are of your code" in out and "Report:" in out
    out = command("compare", file)[1]
    assert ": done" in out and "nothing shows" not in out


@pytest.mark.parametrize(
    ("settings", "counted"),
    [
        ({"model": {"class_path": "my_lab.nets.Mine"}}, list(FILES)[:4]),
        ({"finetune": {"loss": "my_losses.loss"}}, ["my_losses.py"]),
        ({"finetune": {"callbacks": ["my_losses.Note"]}}, ["my_losses.py"]),
        ({"trainer": {"callbacks": [{"class_path": "my_helpers.Note"}]}}, ["my_helpers.py"]),
        ({"data": {"class_path": "my_helpers.Data"}}, ["my_helpers.py"]),
        ({"data": {"augment": "my_helpers.drop"}}, ["my_helpers.py"]),
    ],
)
def test_only_the_files_that_the_settings_lead_to_count(lab, settings, counted):
    changed = []
    for name, source in FILES.items():
        before = key_of(settings)
        Path(name).write_text(f"{source}\nEDITED = True")
        changed += [name] * (key_of(settings) != before)
    assert changed == counted


def test_a_class_that_is_named_as_registered_counts_too(lab):
    with importable(Path()):
        by_path = code_key({"data": {}, "model": {"class_path": "my_lab.nets.Mine"}})
        assert code_key({"data": {}}, "mine") == by_path != ""


def test_cells_without_code_of_the_users_keep_their_released_names(lab):
    write_recipe(model={"class_path": "lstm"} | SMALL["lstm"])
    early = [{"class_path": "lightning.pytorch.callbacks.EarlyStopping"}]
    models = {
        "a": {"recipe": "small.yaml", "set": {"trainer.callbacks": early}},
        "b": {"finetune": "fit", "set": {"finetune.mode": "head"}},
    }
    cells = read_study(write_study("db1", models, set={"model.width": 8}), {}).cells
    assert [cell.name for cell in cells] == ["a-1-0-638f134eb3", "b-1-0-739fd8798c"]
    assert not any(cell.code for cell in cells)
