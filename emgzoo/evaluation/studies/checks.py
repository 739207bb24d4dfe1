"""What is refused before any cell runs, and not hours later."""

from contextlib import suppress

from emgzoo.data.cache.store import digest
from emgzoo.data.segments import natural
from emgzoo.data.split_recordings import NothingSelected
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.studies import leaks
from emgzoo.evaluation.studies.fold_data import datamodule_of, require_data
from emgzoo.evaluation.studies.result_store import ResultStore
from emgzoo.evaluation.studies.study import Cell, Pretraining


def _is_absent(cell: Cell, source: str) -> bool:
    """A subject whose files cannot be read or split is there, and fails in their turn."""
    (data := datamodule_of(cell.data, source)).sources()
    with suppress(EmgzooError):
        try:
            data.setup()
        except NothingSelected:
            return True
    return False


def _require_subjects(store: ResultStore, cells: list[Cell]) -> None:
    study, doubtful = store.study, (cell for cell in cells if not store.split_data(cell))
    alike = {digest(cell.data): cell for cell in doubtful}
    if not (absent := [cell for cell in alike.values() if _is_absent(cell, study.name)]):
        return
    names = sorted({cell.subject for cell in absent}, key=natural)
    others = dict.fromkeys(cell.subject for cell in study.cells if cell.subject not in names)
    without = f"run without them, with --subjects '[{', '.join(others)}]'"
    root = datamodule_of(absent[0].data, study.name).root
    raise EmgzooError(
        f"{root}: has no files of subject {', '.join(names)} that fit the study's data; add them, "
        f"or {without if others else 'take everyone who is there, with --subjects null'}"
    )


def require_runnable(store: ResultStore) -> None:
    """Finished cells need no data."""
    parts = store.unfinished(store.study.cells)
    _require_subjects(store, [part for part in parts if isinstance(part, Cell)])
    require_data([part for part in parts if isinstance(part, Pretraining)])
    leaks.require_distinct_subjects(store)
    leaks.require_new_people(store)
