"""Where a study keeps each cell's result: under its settings and the content of its data."""

import glob
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from emgzoo.comparison.study_file import Cell, Study
from emgzoo.data.cache.store import digest
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.errors import EmgzooError
from emgzoo.training.recipe import instantiate


def datamodule_of(cell: Cell, source: str) -> RecordingsDataModule:
    # Any model will do: only the DataModule's selection and split are used.
    data = cell.settings["data"] | {"subjects": [cell.subject]}
    return instantiate({"model": {"class_path": "lstm"}, "data": data}, source).datamodule


@dataclass(frozen=True)
class _Content:
    key: str
    changed_at: float


class ResultStore:
    def __init__(self, study: Study) -> None:
        self.study, self.folder = study, study.folder / "cells"
        self._contents: dict[str, _Content | None] = {}

    def _content(self, cell: Cell) -> _Content | None:
        """None where the data cannot be found."""
        selection = digest(cell.settings["data"], cell.subject)
        if selection not in self._contents:
            self._contents[selection] = None
            with suppress(EmgzooError):
                data = datamodule_of(cell, self.study.name)
                sources = data.sources()
                if files := [file for source in sources for file in source.files]:
                    newest = max(file.stat().st_mtime for file in files)
                    self._contents[selection] = _Content(data.content_key(sources)[:10], newest)
        return self._contents[selection]

    def lacks_data(self, cell: Cell) -> bool:
        return self._content(cell) is None

    def file(self, cell: Cell, suffix: str = "") -> Path:
        content = self._content(cell)
        return self.folder / f"{cell.name}-{content.key if content else 'no-data'}{suffix}"

    def result(self, cell: Cell, trusting: bool = False) -> Path | None:
        """The cell's result on today's data; without data to check, its newest.

        The first release did not note the content. Its results count if they are newer than the
        data, or if we are `trusting`.
        """
        content, own = self._content(cell), self.file(cell, ".json")
        if own.exists():
            return own
        if on_other_data := list(self.folder.glob(f"{glob.escape(cell.name)}-*.json")):
            return None if content else max(on_other_data, key=lambda file: file.stat().st_mtime)
        for name in cell.first_release_names:
            if (old := self.folder / f"{name}.json").exists():
                is_newer = not content or old.stat().st_mtime >= content.changed_at
                return old if trusting or is_newer else None
        return None
