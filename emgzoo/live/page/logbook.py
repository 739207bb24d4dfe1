"""The one record of a run: what was recorded, what was learnt from it, and what was saved."""

import glob
import logging
import re
from dataclasses import dataclass
from pathlib import Path

from emgzoo.errors import EmgzooError
from emgzoo.live.page.calibration import Outcome
from emgzoo.live.page.repertoire import Pair, Repertoire
from emgzoo.live.page.takes import Marks, Take, Takes
from emgzoo.live.sources.base import Description
from emgzoo.models.core.decoder import Decoder
from emgzoo.readers.containers.emglive import SUFFIX
from emgzoo.storage.files import free_path, new_folder

MODEL_SUFFIX = ".safetensors"
_MOST_LISTED = 50
_PLAIN_NAME = re.compile(r"\w[\w .-]{0,79}")
_log = logging.getLogger("emgzoo")


@dataclass(frozen=True)
class Lesson:
    """All that a calibration is made from. Two are equal only if they would teach the same."""

    file: Path
    takes: dict[Take, Marks]
    pairs: list[Pair]

    @property
    def last_takes(self) -> list[Marks]:
        """Of the movements that have several."""
        last = {take.gesture: take for take in sorted(self.takes)}
        repeated = {take.gesture for take in self.takes if take != last[take.gesture]}
        return [self.takes[last[gesture]] for gesture in repeated]


@dataclass(frozen=True, eq=False)
class Saved:
    model: Decoder
    name: str
    file: Path


class Logbook:
    def __init__(self, out: Path) -> None:
        self._out = out.absolute()
        self._folder: Path | None = None
        self.takes: Takes | None = None
        self.pairs: list[Pair] = []  # that the person wants, whether or not they can be made yet
        self.learnt: tuple[Lesson, Outcome] | None = None
        self.saved: Saved | None = None  # the latest, since a model was calibrated or opened
        self.files: dict[Path, str] = {}  # that this run wrote, and what each holds
        self._list_earlier()

    def _list_earlier(self) -> None:
        """The files of this run and of those before it, the newest first."""
        name, parent = glob.escape(self._out.name), self._out.parent
        found = [*parent.glob(f"{name}/[!.]*"), *parent.glob(f"{name}-[0-9]*/[!.]*")]
        files = sorted(filter(Path.is_file, found), key=lambda file: -file.stat().st_mtime)
        self.models = [file for file in files if file.suffix == MODEL_SUFFIX][:_MOST_LISTED]
        self.recordings = [file for file in files if file.suffix == SUFFIX][:_MOST_LISTED]

    def _new_file(self, stem: str, suffix: str) -> Path:
        """The folder is made only once there is something to put in it."""
        try:
            self._folder = folder = self._folder or new_folder(self._out.parent, self._out.name)
        except OSError as error:
            raise EmgzooError(
                f"{self._out}: cannot be made ({error.strerror}); start again with another --out"
            ) from error
        return free_path(folder / f"{stem}{suffix}")

    def _wrote(self, file: Path, what: str) -> None:
        self.files = self.files | {file: what}  # a new dict, since another thread may be reading
        self._list_earlier()
        _log.info(f"{what}: {file}")

    @property
    def outcome(self) -> Outcome | None:
        return self.learnt[1] if self.learnt else None

    @property
    def lesson(self) -> Lesson | None:
        """What a calibration would be made from now."""
        if self.takes is None or not (used := self.takes.used):
            return None
        movements = {take.gesture for take in used}
        return Lesson(self.takes.path, used, [p for p in self.pairs if {*p} <= movements])

    @property
    def is_stale(self) -> bool:
        """Whether the prompts have changed since the model learnt them."""
        return self.learnt is not None and self.learnt[0] != self.lesson

    def begin_recording(
        self, described: Description, repertoire: Repertoire, who: dict[str, str]
    ) -> Takes:
        stated = {"gesture_names": repertoire.words, "rest": repertoire.rest, **who}
        takes = Takes(self._new_file("prompts", SUFFIX), described, stated)
        self.end_recording()
        self.takes = takes
        self._wrote(takes.path, "The signal and the prompts")
        return takes

    def end_recording(self) -> None:
        takes, self.takes = self.takes, None
        if takes:
            takes.close()

    def model_file(self, name: str) -> Path:
        if not _PLAIN_NAME.fullmatch(stem := name.strip().removesuffix(MODEL_SUFFIX)):
            raise EmgzooError(
                f"'{name[:80]}' cannot name a file; use letters, digits, spaces, dots and dashes"
            )
        return self._new_file(stem, MODEL_SUFFIX)

    def save(self, model: Decoder, name: str, file: Path, what: str = "The saved model") -> None:
        model.save(file)
        self.saved = Saved(model, name, file)
        self._wrote(file, what)

    def _keep(self, model: Decoder, what: str) -> None:
        self.save(model, "unsaved", self.model_file("unsaved"), f"{what} that was not saved")

    def keep_unsaved(self, adapted: Decoder | None) -> None:
        """`adapted` is the model in use, if it has learnt as it ran."""
        if self.outcome and self.saved is None:
            self._keep(self.outcome.model, "A calibration")
        if adapted is not None and not (self.saved and self.saved.model is adapted):
            self._keep(adapted, "An adaptation")

    def is_superseded_by(self, lesson: Lesson, model: Decoder) -> bool:
        """An unsaved model gives way only to one of the same recording that knows as much."""
        if self.learnt is None or self.learnt[0].file != lesson.file:
            return False
        before, now = (
            {*each.target_names, *Repertoire.learnt_by(each).names.values()}
            for each in (self.learnt[1].model, model)
        )
        return before <= now

    def note_model(self, learnt: tuple[Lesson, Outcome] | None) -> None:
        """Another model is in use from now on: a calibrated one, or with None an opened one."""
        self.learnt, self.saved = learnt, None
