"""Run one cell or one pretraining in this process, unless another process has it."""

import csv
import json
import traceback
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

from emgzoo.calibration.targets import with_targets
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.holdout import opening_of
from emgzoo.evaluation.methods import FINE_TUNED, NEXT_SESSION, Fitted, fit
from emgzoo.evaluation.studies import leaks
from emgzoo.evaluation.studies.fold_data import data_for, datamodule_of
from emgzoo.evaluation.studies.result_store import ResultStore
from emgzoo.evaluation.studies.starting_model import in_own_class, untrained
from emgzoo.evaluation.studies.study import Cell, Part, Pretraining
from emgzoo.inference.devices import on_device, trainer_keys
from emgzoo.models.zoo import load
from emgzoo.recording import Recording
from emgzoo.storage.files import read_json, write_text
from emgzoo.storage.locks import LONGER_THAN_A_LEASE, Busy, locked
from emgzoo.storage.versions import STUDY_CELL
from emgzoo.training.launch import alone
from emgzoo.training.recipe import Recipe, merge
from emgzoo.training.run import run_recipe
from emgzoo.training.run_folder import LOG, RESULTS, is_finished

# What can become of a part. A failure's status begins with FAILED, and gives the cause.
STARTED, FINISHED, DONE, FAILED = "started", "finished", "done", "failed"
ALREADY_DONE, ELSEWHERE = "already done", "running elsewhere"
_NOT_OF_A_RECIPE = ("snr_db", "finetune", "next_session", "teacher_weights")


def _recipe(cell: Cell) -> Recipe:
    settings = {key: value for key, value in cell.settings.items() if key not in _NOT_OF_A_RECIPE}
    return merge(settings, {"seed_everything": cell.seed, "data": cell.data})


def run_in_this_process(recipe: Recipe, place: Path, source: object) -> Path:
    """Start it, or resume it. A study is spread over its runs, and not within them."""
    trainer = {"enable_progress_bar": False, "enable_model_summary": False}
    own = {"name": place.name, "out": str(place.parent), "resume": True, "trainer": trainer}
    folder = run_recipe(merge(recipe, own), source, alone(), extensible=False)
    assert folder is not None
    return folder


def _account_of(run: Path) -> dict[str, Any]:
    """What a finished run trained on, as it noted that itself, and for how many steps."""
    log = (run / LOG).read_text(encoding="utf-8") if (run / LOG).exists() else ""
    steps = [int(row["step"]) for row in csv.DictReader(log.splitlines())]
    return read_json(run / RESULTS)["training"] | {"steps": max(steps, default=0)}


def _require_foreseen_teacher(model: Any, train: list[Recording], options: dict[str, Any]) -> None:
    """A model that falls back on the data's angles would get one that nothing has checked."""
    if options.get("targets") or options.get("from_scratch") or not options.get("distil", True):
        return
    if with_targets(model, train, None).learns_from_teacher and not model.learns_from_teacher:
        raise EmgzooError("the data lacks the model's own targets; set finetune.targets: [angles]")


def note_failure(store: ResultStore, part: Part, cause: str, details: str = "") -> str:
    """Returns the status, which is also kept for the report."""
    status = f"{FAILED}: {' '.join(cause.split())[:300]}"
    write_text(store.file(part, ".failed"), f"{status}\n\n{details}")
    return status


class Runner:
    """`changes` are laid over every recipe, and `options` over those of `finetune`."""

    def __init__(self, store: ResultStore, device: str | None) -> None:
        self.store, self.device = store, device
        self.changes: Recipe = {"trainer": trainer_keys(device) if device else {"devices": 1}}
        self.options: dict[str, Any] = {"device": device}

    def run(self, part: Part, waits: bool = False) -> Generator[str, None, None]:
        """Its statuses, the last of which is final. What it needs must be finished."""
        # A cell that is held may be this very task's, from before it was killed on another node.
        patience = LONGER_THAN_A_LEASE if isinstance(part, Cell) else None
        try:
            (place := self.store.file(part)).parent.mkdir(parents=True, exist_ok=True)
            with locked(place, patience if waits else 0):
                if self.store.is_done(part):
                    status = ALREADY_DONE
                elif isinstance(part, Pretraining):
                    yield STARTED
                    self.pretrain(part)
                    status = FINISHED
                else:  # on one line, since indenting its traces would double it
                    write_text(self.store.file(part, ".json"), json.dumps(self._result(part)))
                    status = DONE
                self.store.file(part, ".failed").unlink(missing_ok=True)
        except Busy:
            status = ELSEWHERE
        except Exception as error:  # whatever one part does, the others still run
            cause = str(error) if isinstance(error, EmgzooError) else repr(error)
            status = note_failure(self.store, part, cause, traceback.format_exc())
        yield status

    def pretrain(self, stage: Pretraining) -> None:
        """Its warm start must be finished."""
        recipe = merge(stage.recipe, self.changes) | {"data": data_for(stage)}
        if stage.start and (start := self.store.finished_run(stage.start)):
            recipe["pretrained"] = str(start.resolve())
        if not is_finished(run_in_this_process(recipe, self.store.file(stage), recipe["name"])):
            raise EmgzooError(
                "trainer.max_time has paused it; run the study again to go on, or end it sooner "
                "with trainer.max_steps"
            )

    def _options(self, cell: Cell, data: RecordingsDataModule) -> dict[str, Any]:
        """As `fit` takes them."""
        options = cell.options | self.options
        if options.pop("validation", False):
            options["validation"] = data.load_part("val")
            if not options["validation"]:
                raise EmgzooError("finetune.validation needs data of its own; list it in data.val")
        if cell.teacher:
            options["teacher"] = self.store.finished_run(cell.teacher)
        baseline = dict(cell.settings.get("baseline") or {})
        if "targets" in baseline:
            options["targets"] = baseline.pop("targets")
        return options | {"seed": cell.seed, "baseline": baseline}

    def _result(self, cell: Cell) -> dict[str, Any]:
        """Every kind of cell is fitted on the same segments and scored in the same way."""
        store = self.store
        data = datamodule_of(cell.data, store.study.name)
        options = self._options(cell, data)
        runs = {stage.name: store.finished_run(stage) or Path() for stage in cell.needs}
        model: Any = None
        seconds, of_the_run = 0.0, {}
        if cell.kind == "recipe":
            place = store.study.folder / "runs" / store.file(cell).name
            folder = run_in_this_process(merge(_recipe(cell), self.changes), place, cell.target)
            model, tested = load(folder), read_json(folder / RESULTS)
            seconds = tested["training_seconds"]
            of_the_run = {k: v for k, v in tested["mean"].items() if k.endswith("_within_windows")}
        elif cell.kind == "finetune":
            model = in_own_class(cell.target, cell.settings, cell.seed)
        elif cell.pretraining:
            model = load(runs[cell.pretraining.name])
        elif cell.kind == "pretrain":  # from scratch
            model = untrained(_recipe(cell), cell.target)
        if model is not None:
            model = on_device(model, self.device)

        train, test = data.load_part("train"), data.load_part("test")
        if cell.kind in ("finetune", "pretrain"):
            _require_foreseen_teacher(model, train, options)
        method = cell.target if cell.kind == "baseline" else FINE_TUNED
        fitted = Fitted(method, model, train)
        if cell.kind != "recipe" or model.needs_calibration:
            fitted = fit(method, model, train, **options)
        if cell.kind == "baseline" and not fitted.model.is_comparable:
            raise EmgzooError(f"the data has no {options['targets'][0]}; change baseline.targets")
        fitted = replace(fitted, seconds=seconds + fitted.seconds)
        way, snr_db = cell.settings.get("next_session"), cell.settings.get("snr_db")
        if way is not None:
            if data.split.by != "session" or len(data.split.test or ()) != 1:
                raise EmgzooError(
                    "next_session needs one later session; set data.split and data.test"
                )
            opening = opening_of(test)
            if way != "fresh":
                method, model = NEXT_SESSION[way], fitted.model
            fitted, test = fit(method, model, opening.calibration(), **options), opening.test
        names = {"method": cell.method, "variant": cell.variant, "subject": cell.subject}
        result = fitted.score(test, snr_db, cell.seed, **names)
        if snr_db is None and way is None:  # otherwise the run's own test saw other signal
            result.scores |= of_the_run
        seen_by = leaks.seen_by(cell, data)
        stored = STUDY_CELL.header() | {"result": vars(result), "split": data.describe_split()}
        return stored | {"seen_by": seen_by, "pretraining": list(map(_account_of, runs.values()))}
