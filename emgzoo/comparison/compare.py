"""Run a study's cells, each at most once, and report on all that are finished."""

import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import combinations
from pathlib import Path
from typing import Any

from emgzoo.calibration.finetune import finetune
from emgzoo.comparison.result_store import ResultStore, datamodule_of
from emgzoo.comparison.study_file import Cell, Study
from emgzoo.data.segments import coverage_of
from emgzoo.errors import EmgzooError
from emgzoo.evaluation import sessions
from emgzoo.evaluation.baselines import Baseline
from emgzoo.evaluation.scoring import score_person
from emgzoo.recording import Recording
from emgzoo.reports.report import Report
from emgzoo.reports.results import Result
from emgzoo.storage.files import read_json, write_bytes, write_json, write_text
from emgzoo.storage.locks import LONGER_THAN_A_LEASE, Busy, locked
from emgzoo.storage.versions import STUDY_CELL
from emgzoo.training.launch import alone
from emgzoo.training.precision import device_type
from emgzoo.training.recipe import merge
from emgzoo.training.run import run_recipe
from emgzoo.training.run_folder import RESULTS
from emgzoo.zoo.registry import load

_ELSEWHERE = "running elsewhere"
_UNCHECKED = "The data was not found, so these results may be of an earlier state of it."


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


def _run_cell(study: Study, cell: Cell, device: str) -> dict[str, Any]:
    """Every kind of cell is fitted on the same segments and scored in the same way."""
    data = datamodule_of(cell, study.name)
    train, test = data.load_part("train"), data.load_part("test")
    model: Any = None
    seconds, of_the_run = 0.0, {}
    if cell.kind == "recipe":
        folder = run_recipe(_recipe(study, cell), cell.target, alone())
        assert folder is not None
        model = load(folder).to(device)
        tested = read_json(folder / RESULTS)
        seconds = tested["training_seconds"]
        of_the_run = {k: v for k, v in tested["mean"].items() if k == "force_rmsd_within_windows"}
    elif cell.kind == "finetune":
        model = load(cell.target).to(device)

    def fit(recordings: Sequence[Recording], start: Any = model) -> Any:
        if cell.kind == "baseline":
            return Baseline(cell.target, recordings, cell.seed, **cell.settings.get("baseline", {}))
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
    if snr_db is None and way is None:  # otherwise the run's own test saw other signal
        result.scores |= of_the_run
    described = f"{data.split} {coverage_of(data.segments).caution() or ''}".strip()
    return STUDY_CELL.header() | {"result": asdict(result), "split": described}


def _attempt(store: ResultStore, cell: Cell, device: str, leases: float) -> str:
    result, failure = store.file(cell, ".json"), store.file(cell, ".failed")
    try:
        with locked(store.file(cell), leases):
            earlier = store.result(cell)
            if earlier is None:
                write_json(result, _run_cell(store.study, cell, device))
            elif earlier != result and not store.lacks_data(cell):
                write_bytes(result, earlier.read_bytes())  # from now on, a change will show
            failure.unlink(missing_ok=True)
        return "done" if earlier is None else "already done"
    except Busy:
        return _ELSEWHERE
    except Exception as error:  # whatever one cell does, the others still run
        reason = str(error) if isinstance(error, EmgzooError) else repr(error)
        status = f"failed: {' '.join(reason.split())[:300]}"
        write_text(failure, f"{status}\n\n{traceback.format_exc()}")
        return status


def run_cells(
    study: Study, shard: int = 0, shards: int = 1, helps: bool = False, device: str | None = None
) -> Iterator[tuple[Cell, str]]:
    """Each cell of this shard, with what became of it. A failure is noted, and tried next time.

    With `helps`, it then takes any other cell that is neither done nor running.
    """
    store, device, held = ResultStore(study), device or device_type(), []
    store.folder.mkdir(parents=True, exist_ok=True)
    for cell in study.cells[shard::shards]:
        if (status := _attempt(store, cell, device, 0)) == _ELSEWHERE:
            held.append(cell)
        else:
            yield cell, status
    for number, cell in enumerate(study.cells if helps else ()):
        if number % shards != shard and not store.result(cell):
            yield cell, _attempt(store, cell, device, 0)
    for cell in held:  # perhaps by this very task, before it was killed on another node
        yield cell, _attempt(store, cell, device, LONGER_THAN_A_LEASE)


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


def _counted_twice(store: ResultStore) -> list[str]:
    people = {cell.subject: cell for cell in store.study.cells}.values()
    return [
        f"The subjects {one.subject} and {other.subject} are the same person; list only one."
        for one, other in combinations(people, 2)
        if store.are_one_person(one, other)
    ]


def gather_report(study: Study) -> Report | None:
    results, splits, cautions, waiting = [], [], [], 0
    store = ResultStore(study)
    for cell in study.cells:
        file, failure = store.result(cell, trusting=True), store.file(cell, ".failed")
        if file:
            if store.lacks_data(cell) and _UNCHECKED not in cautions:
                cautions.append(_UNCHECKED)
            with STUDY_CELL.reading(file):
                stored = STUDY_CELL.check(read_json(file), file)
                results.append(Result(**stored["result"] | {"subject": cell.subject}))
                splits.append(stored["split"])
        elif failure.exists():
            cautions.append(f"{cell} {failure.read_text(encoding='utf-8').splitlines()[0]}")
        else:
            waiting += 1
    if not results:
        return None
    if waiting:
        cautions.append(f"{waiting} of {len(study.cells)} cells have not finished yet.")
    cautions += _counted_twice(store)
    seeds = sorted({cell.seed for cell in study.cells})
    protocol = [
        *dict.fromkeys(splits),
        *dict.fromkeys(map(_describe, study.cells)),
        *[sessions.EXPLANATION] * ("next_session" in study.cells[0].settings),
        f"Seeds: {', '.join(map(str, seeds))}. They are averaged within each subject.",
    ]
    return Report(
        study.name,
        results,
        protocol,
        None,
        cautions,
        study.correction,
        study.reference,
        study.paper,
    )


def write_report(study: Study) -> tuple[Report, Path] | None:
    # Under the lock, the shard that finishes last also writes last.
    study.folder.mkdir(parents=True, exist_ok=True)
    with locked(study.folder / ".report"):
        report = gather_report(study)
        return (report, report.write(study.folder)) if report else None
