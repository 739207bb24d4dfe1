"""Ids are text: which settings hold them, and which id in the data a given one means."""

import re
from collections.abc import Iterable

from emgzoo.errors import EmgzooError

# Dotted keys of recipes, studies and manifests. The items of a list have the list's key.
_DATA = r"((models\..+\.)?(set|grid)\.)?data(\.mix\.data)?"
_READ = rf"({_DATA}\.read|defaults|recordings)"
_NAMES = re.compile(
    r"name|out|base|pretrained|ckpt_path|reference|recordings|wandb\.(project|entity|tags)"
    rf"|models\.[^.]+\.(recipe|finetune)|{_DATA}\.(root|cache)|{_READ}\.(path|targets)"
)
_IDS = re.compile(
    rf"subjects|{_DATA}\.(subjects|sessions|train|val|test)"
    rf"|{_READ}\.(subject|session|part|gesture_names|unlabelled"
    r"|emg|angles|force|gesture|force_level|repetition|time|targets_time)"
)
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]*")
_PADDING = re.compile(r"^[sS]?0*(?=\d+$)")


def is_plain_number(written: str) -> bool:
    """Whether it is a whole number that prints as it was written, and so loses nothing."""
    return bool(_WHOLE_NUMBER.fullmatch(written))


def stays_text(key: str, written: str) -> bool:
    """Whether YAML must not make a number or a truth value of what was written under `key`.

    An id such as 12 stays a number, as stored runs and the names of study results have it.
    """
    key = key.replace(".init_args", "")
    return bool(_NAMES.fullmatch(key) or (_IDS.fullmatch(key) and not is_plain_number(written)))


def _bare(name: object) -> str:
    """What S04, 04 and 4 have in common."""
    return _PADDING.sub("", str(name))


class Ids:
    """The subjects, sessions or repetitions that some data has."""

    def __init__(self, present: Iterable[object] = ()) -> None:
        self._spellings: dict[str, set[str]] = {}
        for name in present:
            if name is not None:
                self._spellings.setdefault(_bare(name), set()).add(str(name))

    @property
    def has_look_alikes(self) -> bool:
        return any(len(spellings) > 1 for spellings in self._spellings.values())

    def meant_by(self, given: object) -> str:
        """The id that is spelt so, or else the one of that number. Without either, as given."""
        alike = self._spellings.get(_bare(given), set())
        if not alike or str(given) in alike:
            return str(given)
        if len(alike) > 1:
            raise EmgzooError(
                f"the id {given} could be {' or '.join(sorted(alike))}; spell it as the data does"
            )
        return next(iter(alike))

    def all_meant_by(self, given: Iterable[object]) -> list[str]:
        return list(dict.fromkeys(map(self.meant_by, given)))
