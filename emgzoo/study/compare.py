"""Run a study's cells, each at most once, and report on all that are finished."""

import json
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.data.segments import coverage_of
from emgzoo.errors import EmgzooError
from emgzoo.files import write_json, write_text
from emgzoo.formats import STUDY_CELL
from emgzoo.recording import Recording
from emgzoo.study import sessions
from emgzoo.study.baselines import Baseline
from emgzoo.study.report import Report
from emgzoo.study.results import Result
from emgzoo.study.scoring import score_person
from emgzoo.study.study_file import Cell, Study
from emgzoo.training.finetune import finetune
from emgzoo.training.recipe import instantiate, merge
from emgzoo.training.run import run_recipe
from emgzoo.training.run_folder import RESULTS
from emgzoo.zoo.registry import load


def _file(study: Study, cell: Cell, suffix: str) -> Path:
    return study.folder / "cells" / f"{cell.name}{suffix}"


def _recipe(study: Study, cell: Cell) -> dict[str, Any]:
    settings = {
        k: v
        for k, v in cell.settings.items()
        if k not in ("snr_db", "finetune", "weights", "next_session")
    }
    own = {
        "name": cell.name,
        "out": str(study.folder / "runs"),
        "resume": True,
        "seed_everything": cell.seed,
        "data": {"subjects": [cell.subject]},
        # A study is spread over cells, not within them.
        "trainer": {"devices": 1, "enable_progress_bar": False, "enable_model_summary": False},
    }
    return merge(settings, own)


def _data(study: Study, cell: Cell) -> RecordingsDataModule:
    # Any model will do: only the DataModule's selection and split are used.
    recipe = {"model": {"class_path": "lstm"}, "data": _recipe(study, cell)["data"]}
    data = instantiate(recipe, study.name).datamodule
    data.setup()
    return data


def _run_cell(study: Study, cell: Cell) -> dict[str, Any]:
    """Every kind of cell is fitted on the same segments and scored in the same way."""
    data = _data(study, cell)
    train, test = data.load_part("train"), data.load_part("test")
    model: Any = None
    seconds = 0.0
    if cell.kind == "recipe":
        folder = run_recipe(_recipe(study, cell), cell.target)
        assert folder is not None
        model, seconds = (
            load(folder),
            json.loads((folder / RESULTS).read_text())["training_seconds"],
        )
    elif cell.kind == "finetune":
        model = load(cell.target)

    def fit(recordings: Sequence[Recording], start: Any = model) -> Any:
        if cell.kind == "baseline":
            return Baseline(cell.target, recordings, cell.seed)
        options = cell.settings.get("finetune", {})
        return finetune(start, recordings, seed=cell.seed, progress=False, **options)

    began, way = time.perf_counter(), cell.settings.get("next_session")
    if cell.kind != "recipe" or model.needs_calibration:
        model = fit(train)
    if way is not None:
        if data.split.by != "session" or len(data.split.test or ()) != 1:
            raise EmgzooError("next_session needs one later session; set data.split and data.test")
        opening = sessions.opening_of(test)
        train, test = opening.calibration() if way != "stale" else [], opening.test
        began = time.perf_counter()
        model, seconds = sessions.for_next_session(way, model, train, fit), 0.0
    seconds += time.perf_counter() - began
    snr_db = cell.settings.get("snr_db")
    result = Result.of(
        cell.method,
        cell.subject,
        score_person(model, test, snr_db, cell.seed),
        train,
        variant=cell.variant,
        seed=cell.seed,
        fit_seconds=seconds,
        look_ahead=model.front_end.look_ahead,
        snr_db=snr_db,
    )
    described = f"{data.split} {coverage_of(data.segments).caution() or ''}".strip()
    return STUDY_CELL.header() | {"result": asdict(result), "split": described}


def run_cells(study: Study, shard: int = 0, shards: int = 1) -> Iterator[tuple[Cell, str]]:
    """Each cell of this shard, with what became of it. A failure is noted, and tried next time."""
    (study.folder / "cells").mkdir(parents=True, exist_ok=True)
    for cell in study.cells[shard::shards]:
        result, failure = _file(study, cell, ".json"), _file(study, cell, ".failed")
        try:
            with FileLock(_file(study, cell, ".lock"), timeout=0):
                status = "already done" if result.exists() else "done"
                if not result.exists():
                    write_json(result, _run_cell(study, cell))
                failure.unlink(missing_ok=True)
        except Timeout:
            status = "running elsewhere"
        except Exception as error:  # whatever one cell does, the others still run
            reason = str(error) if isinstance(error, EmgzooError) else repr(error)
            status = f"failed: {' '.join(reason.split())[:300]}"
            write_text(failure, f"{status}\n\n{traceback.format_exc()}")
        yield cell, status


def _describe(cell: Cell) -> str:
    how = {
        "recipe": "trained on each subject by the recipe",
        "finetune": "calibrated on each subject, starting from",
        "baseline": "the classical baseline",
    }
    options = "".join(
        f", {key} {value}" for key, value in cell.settings.get("finetune", {}).items()
    )
    return f"{cell.method}: {how[cell.kind]} {Path(cell.target).name}{options}."


def gather_report(study: Study) -> Report | None:
    results, splits, cautions, waiting = [], [], [], 0
    for cell in study.cells:
        file, failure = _file(study, cell, ".json"), _file(study, cell, ".failed")
        if file.exists():
            with STUDY_CELL.reading(file):
                stored = STUDY_CELL.check(json.loads(file.read_text(encoding="utf-8")), file)
                results.append(Result(**stored["result"]))
                splits.append(stored["split"])
        elif failure.exists():
            cautions.append(f"{cell} {failure.read_text(encoding='utf-8').splitlines()[0]}")
        else:
            waiting += 1
    if not results:
        return None
    if waiting:
        cautions.append(f"{waiting} of {len(study.cells)} cells have not finished yet.")
    seeds = sorted({cell.seed for cell in study.cells})
    protocol = [
        *dict.fromkeys(splits),
        *dict.fromkeys(map(_describe, study.cells)),
        *[sessions.EXPLANATION] * ("next_session" in study.cells[0].settings),
        f"Seeds: {', '.join(map(str, seeds))}. They are averaged within each subject.",
    ]
    return Report(study.name, results, protocol, None, cautions, study.correction, study.reference)


def write_report(study: Study) -> tuple[Report, Path] | None:
    # Under the lock, the shard that finishes last also writes last.
    study.folder.mkdir(parents=True, exist_ok=True)
    with FileLock(study.folder / ".report.lock"):
        report = gather_report(study)
        return (report, report.write(study.folder)) if report else None
