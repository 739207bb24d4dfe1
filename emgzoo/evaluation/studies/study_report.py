"""One report on all of a study's cells that are finished."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emgzoo.data.splits import Split
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.methods import NEXT_SESSION_PROTOCOL
from emgzoo.evaluation.studies import leaks
from emgzoo.evaluation.studies.fold_data import datamodule_of
from emgzoo.evaluation.studies.result_store import ResultStore
from emgzoo.evaluation.studies.study import Cell, Study
from emgzoo.reports.report import Report
from emgzoo.reports.results import Result, grouped
from emgzoo.storage.files import read_json
from emgzoo.storage.locks import locked
from emgzoo.storage.versions import STUDY_CELL

_UNCHECKED = "The data was not found, so these results may be of an earlier state of it."
_UNCHECKED_CODE = (
    "{}: nothing shows that the results are of your code as it is now, so they may be of an "
    "earlier state of it. Run the study again."
)


def _describe(cell: Cell) -> str:
    how = {
        "recipe": "trained on each subject by the recipe",
        "finetune": "calibrated on each subject, starting from",
        "baseline": "the classical baseline",
        "pretrain": "calibrated on each subject, with the untrained model of the recipe",
    }[cell.kind]
    if cell.pretraining:
        how = "calibrated on each subject, after pretraining without their fold by the recipe"
    parts = [f"{cell.method}: {how} {Path(cell.target).name}"]
    if cell.kind == "finetune":
        parts += [f"{key} {value}" for key, value in cell.settings.get("model", {}).items()]
    for key, value in cell.options.items():
        parts.append(f"{key} {Path(value).name if key == 'teacher' and value else value}")
    if cell.teacher:
        parts.append("with a teacher that was pretrained without that fold too")
    return f"{', '.join(parts)}."


def _describe_folds(cells: list[Cell]) -> Iterator[str]:
    folds = {stage.fold for cell in cells for stage in cell.needs}
    for fold in sorted(folds, key=lambda fold: (fold.count, fold.number)):
        yield f"In {fold}, the new subjects are {', '.join(fold.people)}."
    if folds:
        yield "Each fold is pretrained once for all seeds."


def _describe_pretraining(cell: Cell, trainings: list[dict[str, Any]]) -> Iterator[str]:
    stages = {stage.name: stage for stage in cell.needs}.values()
    for stage, training in zip(stages, trainings, strict=True):
        mixed = "".join(
            f", mixed with {other['name']} ({', '.join(other['subjects']) or 'unnamed'})"
            for other in training.get("mix", ())
        )
        steps = "1 step" if training["steps"] == 1 else f"{training['steps']:,} steps"
        yield (
            f"In {stage.fold}, {stage.recipe['name']} was pretrained for {steps} "
            f"on subjects {', '.join(training['subjects'])}{mixed}. "
            f"{Split(**training['split'])}"
        )


def _classes(results: list[Result]) -> list[str]:
    """A sentence for each number of gestures that a subject's test has."""
    people: dict[int, list[str]] = defaultdict(list)
    for subject, own in grouped(results, "subject").items():
        if matrices := [r.scores["confusion"] for r in own if "confusion" in r.scores]:
            people[max(sum(map(any, rows)) for rows in matrices)].append(subject)
    return [
        f"The test has {count} classes, any rest included, for subject {', '.join(subjects)}."
        for count, subjects in people.items()
    ]


def _unfinished(store: ResultStore, waiting: list[Cell]) -> Iterator[str]:
    if waiting:
        yield f"{len(waiting)} of {len(store.study.cells)} cells have not finished yet."
    for label, count in Counter(cell.label for cell in waiting if store.every_result(cell)).items():
        yield f"{label}: the data or your code has changed, so {count} of its results are left out."


def _outdated(releases: Counter[str]) -> Iterator[str]:
    for release, count in sorted(releases.items()):
        yield (
            f"{count} of the results were made with emgzoo {release}, by a split or a method that "
            "may not be today's. Run the study again to make them anew; their files are kept."
        )


def gather_report(study: Study) -> Report:
    """It has no results if no cell has finished."""
    store, results, splits = ResultStore(study), [], []
    pretraining: list[str] = []
    releases: set[str] = set()
    outdated: Counter[str] = Counter()
    cautions, waiting, seen = [], [], []
    for cell in study.cells:
        failure = store.file(cell, ".failed")
        current = store.result(cell)
        file = current or (None if failure.exists() else store.earlier_result(cell))
        if file:
            if store.lacks_data(cell):
                cautions.append(_UNCHECKED)
            if cell.code and not current:
                cautions.append(_UNCHECKED_CODE.format(cell.label))
            with STUDY_CELL.reading(file):
                stored = STUDY_CELL.check(read_json(file), file)
                results.append(Result(**stored["result"] | {"subject": cell.subject}))
                if results[-1].scores.get("refused"):
                    cautions.append(f"{cell} has the stale model's score, since adapt refused.")
                splits.append(stored["split"])
                releases.add(release := str(stored.get("written_by")))
                outdated.update([release] * (not current))
                pretraining += _describe_pretraining(cell, stored["pretraining"])
            try:
                if (known := stored["seen_by"]) is None:
                    known = leaks.seen_by(cell, datamodule_of(cell.data, study.name))
                seen.append((cell, known))
            except EmgzooError as error:
                cautions.append(f"{cell.method} could not be checked for leaks: {error}.")
        elif failure.exists():
            cautions.append(f"{cell} {failure.read_text(encoding='utf-8').splitlines()[0]}")
        else:
            waiting.append(cell)
    try:
        leaks.require_distinct_subjects(store)
    except EmgzooError as error:  # what is stored can still be reported
        cautions.append(f"{error}.")
    cautions += [*study.skipped, *_unfinished(store, waiting), *leaks.cautions(seen)]
    cautions += _outdated(outdated)
    classes = _classes(results)
    cautions += classes * (len(classes) > 1)  # as where some have more exercises than others
    seeds = sorted({cell.seed for cell in study.cells})
    protocol = [
        *splits,
        *classes,
        *map(_describe, study.cells),
        *_describe_folds(study.cells),
        *sorted(set(pretraining)),
        *[NEXT_SESSION_PROTOCOL] * ("next_session" in study.cells[0].settings),
        f"Seeds: {', '.join(map(str, seeds))}. They are averaged within each subject.",
    ]
    return Report(
        study.name,
        results,
        protocol,
        cautions=cautions,
        correction=study.correction,
        reference=study.reference,
        paper=study.paper,
        published=study.published,
        releases=sorted(releases),
    )


def write_report(study: Study) -> tuple[Report, Path | None]:
    # Under the lock, the shard that finishes last also writes last.
    study.folder.mkdir(parents=True, exist_ok=True)
    with locked(study.folder / ".report"):
        report = gather_report(study)
        return report, report.write(study.folder) if report.results else None
