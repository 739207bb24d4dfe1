"""Where a study keeps each result and pretraining: under its settings, data, split and code."""

import glob
import warnings
from contextlib import suppress
from pathlib import Path

from emgzoo.data.cache.store import digest
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.errors import EmgzooError
from emgzoo.evaluation.studies.fold_data import datamodule_of
from emgzoo.evaluation.studies.starting_model import file_key, shipped_teacher
from emgzoo.evaluation.studies.study import Cell, Part, Pretraining, Study
from emgzoo.storage.files import read_json
from emgzoo.storage.migrations import former_study_file, is_of_todays_split
from emgzoo.training.identity import Content
from emgzoo.training.run_folder import is_finished

# Raise one when a change to emgzoo gives that method other scores, and its cells run again. They
# are by a cell's kind, and by its `next_session`.
METHOD_VERSIONS = {"recipe": 1, "finetune": 2, "baseline": 1, "pretrain": 2}
METHOD_VERSIONS |= {"stale": 1, "fresh": 1, "unlabelled": 3, "labelled": 3}
_NO_DATA = "no-data"


class ResultStore:
    def __init__(self, study: Study) -> None:
        self.study, self.folder = study, study.folder / "cells"
        self._found: dict[str, tuple[Content | None, str]] = {}
        self._teachers: dict[str, list[str]] = {}
        self._subjects = {cell.subject for cell in study.cells}

    def _data(self, part: Part) -> tuple[Content | None, str]:
        """Its content if it is found, and the key of a cell's samples if they can be split."""
        is_cell = isinstance(part, Cell)
        if (selection := digest(part.data, is_cell)) not in self._found:
            content, samples = None, ""
            with suppress(EmgzooError), warnings.catch_warnings(action="ignore"):  # its run says
                content = Content.of(datamodule_of(part.data, self.study.name))
                samples = content.data.samples_key() if content and is_cell else ""
            self._found[selection] = content, samples
        return self._found[selection]

    def _content_key(self, part: Part) -> str:
        content, _ = self._data(part)
        return content.key if content else _NO_DATA

    def split_data(self, cell: Cell) -> RecordingsDataModule | None:
        content, samples = self._data(cell)
        return content.data if content and samples else None

    def lacks_data(self, cell: Cell) -> bool:
        return self._content_key(cell) == _NO_DATA

    def _versions(self, cell: Cell) -> list[int | str]:
        """Of its method, and of the shipped teacher, which an upgrade may replace."""
        if cell.label not in self._teachers:
            self._teachers[cell.label] = []
            with suppress(EmgzooError):  # a model that cannot be opened fails in its turn
                self._teachers[cell.label] = [file_key(t)] if (t := shipped_teacher(cell)) else []
        ways = (cell.kind, cell.settings.get("next_session"))
        return [*(METHOD_VERSIONS[way] for way in ways if way), *self._teachers[cell.label]]

    def _stem(self, part: Part) -> str:
        """Its name on today's data and code."""
        if isinstance(part, Pretraining):
            key = digest(*map(self._content_key, part.stages))
        elif (key := self._content_key(part)) != _NO_DATA and (part.code or part.needs):
            key = digest(key, part.code, *map(self._stem, part.needs))
        return f"{part.name}-{key[:10]}"

    def file(self, part: Part, suffix: str = "") -> Path:
        if isinstance(part, Pretraining):
            return self.study.folder / "pretraining" / f"{self._stem(part)}{suffix}"
        protocol = digest(self._data(part)[1], self._versions(part))
        return self.folder / f"{self._stem(part)}-{protocol[:10]}{suffix}"

    def finished_run(self, pretraining: Pretraining) -> Path | None:
        place = self.file(pretraining)
        runs = sorted(place.parent.glob(f"{glob.escape(place.name)}*/"))
        return next(filter(is_finished, runs), None)

    def is_done(self, part: Part) -> bool:
        return bool(self.result(part) if isinstance(part, Cell) else self.finished_run(part))

    def unfinished(self, cells: list[Cell]) -> list[Part]:
        """Those cells that have no result, each after the pretraining that it still needs."""
        parts: dict[str, Part] = {}
        for cell in (cell for cell in cells if not self.is_done(cell)):
            parts |= {stage.name: stage for stage in cell.needs} | {cell.name: cell}
        return [part for part in parts.values() if isinstance(part, Cell) or not self.is_done(part)]

    def every_result(self, cell: Cell) -> list[Path]:
        """On whatever data and code."""
        return list(self.folder.glob(f"{glob.escape(cell.name)}-*.json"))

    def result(self, cell: Cell) -> Path | None:
        """The cell's result by today's data, split and method; without the data, its newest."""
        if (own := self.file(cell, ".json")).exists():
            return own
        if self.lacks_data(cell):
            return self.earlier_result(cell)
        data, file = self.split_data(cell), self.earlier_result(cell)
        if not data or not file or file.stem != self._stem(cell):
            return None
        with suppress(EmgzooError):
            if is_of_todays_split(read_json(file), cell, data, self._versions(cell)):
                return file
        return None

    def earlier_result(self, cell: Cell) -> Path | None:
        """Its newest on today's data, by whatever split and method."""
        content, _ = self._data(cell)
        stem = self._stem(cell) if content else f"{cell.name}-"
        if stored := list(self.folder.glob(f"{glob.escape(stem)}*.json")):
            return max(stored, key=lambda file: (len(file.name), file.stat().st_mtime))
        return former_study_file(self.folder, cell, content, self._subjects)
