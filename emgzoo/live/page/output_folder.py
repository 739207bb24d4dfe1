"""The folder that one run writes to, and the files that earlier runs left beside it."""

import glob
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from emgzoo.errors import EmgzooError
from emgzoo.storage.files import new_folder

MODEL_SUFFIX = ".safetensors"
_MOST_LISTED = 50
_PLAIN_NAME = re.compile(r"\w[\w .-]{0,79}")


class OutputFolder:
    def __init__(self, out: Path) -> None:
        self._out = out.absolute()
        self._folder: Path | None = None

    def _numbered(self, stem: str, suffix: str) -> Iterator[Path]:
        """The folder is made only once there is something to put in it."""
        try:
            self._folder = folder = self._folder or new_folder(self._out.parent, self._out.name)
        except OSError as error:
            raise EmgzooError(
                f"{self._out}: cannot be made ({error.strerror}); start again with another --out"
            ) from error
        return (folder / f"{stem}{f'-{n}' * (n > 1)}{suffix}" for n in count(1))

    def new_file(self, stem: str, suffix: str) -> Path:
        return next(path for path in self._numbered(stem, suffix) if not path.exists())

    def new_model(self, name: str) -> Path:
        if not _PLAIN_NAME.fullmatch(stem := name.strip().removesuffix(MODEL_SUFFIX)):
            raise EmgzooError(
                f"'{name[:80]}' cannot name a file; use letters, digits, spaces, dots and dashes"
            )
        return self.new_file(stem, MODEL_SUFFIX)

    def earlier(self, suffix: str) -> list[Path]:
        """The files of this run and of those before it, the newest first."""
        name = glob.escape(self._out.name)
        folders = [*self._out.parent.glob(name), *self._out.parent.glob(f"{name}-[0-9]*")]
        found = [file for folder in folders for file in folder.glob(f"*{suffix}") if file.is_file()]
        return sorted(found, key=lambda file: -file.stat().st_mtime)[:_MOST_LISTED]
