"""A study, as its cells and the pretraining that they share."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from emgzoo.data.cache.store import digest
from emgzoo.reports.paper import Paper
from emgzoo.training.recipe import Recipe, merge

_PLACES = ("root", "cache", "num_workers", "worker_start", "allow_missing")


def _without_places(settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {"data": {k: v for k, v in settings["data"].items() if k not in _PLACES}}


def _readable(words: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", words).strip("-")[:80]


@dataclass(frozen=True)
class Fold:
    number: int  # from 1
    count: int
    people: tuple[str, ...]
    others: tuple[str, ...]

    def __str__(self) -> str:
        return f"fold {self.number} of {self.count}"


@dataclass(frozen=True)
class Pretraining:
    """One run of a recipe, without the people of one fold."""

    recipe: Recipe
    fold: Fold
    code: str  # stands for the user's code
    start: "Pretraining | None" = None  # its warm start
    weights: str = ""  # stands for a file that it starts from instead

    @property
    def data(self) -> dict[str, Any]:
        return self.recipe["data"]

    @property
    def needs(self) -> list["Pretraining"]:
        return self.start.stages if self.start else []

    @property
    def stages(self) -> list["Pretraining"]:
        return [*self.needs, self]

    @cached_property
    def name(self) -> str:
        """Shared by all the cells that would pretrain alike."""
        incidental = ("name", "out", "wandb", "pretrained")
        recipe = {k: v for k, v in _without_places(self.recipe).items() if k not in incidental}
        start = self.start.name if self.start else self.weights
        key = digest(recipe, sorted(self.fold.people), self.code, start)
        return f"{_readable(self.recipe['name'])}-fold-{self.fold.number}-{key[:10]}"

    @property
    def label(self) -> str:
        return f"pretraining {self.recipe['name']}"

    @cached_property
    def group(self) -> str:
        """Shared by its like in the other folds, which cost about the same."""
        return digest(merge(self.recipe, {"data": {"subjects": None}}), self.fold.count)

    def __str__(self) -> str:
        return f"{self.label} for {self.fold}"


@dataclass(frozen=True)
class Cell:
    method: str
    variant: str
    kind: str
    target: str  # the recipe, the model or the baseline
    settings: dict[str, Any]
    subject: str
    seed: int
    code: str = ""  # stands for the user's code
    pretraining: Pretraining | None = None
    teacher: Pretraining | None = None

    @property
    def data(self) -> dict[str, Any]:
        return self.settings["data"] | {"subjects": [self.subject]}

    @property
    def options(self) -> dict[str, Any]:
        """Of `finetune`."""
        return self.settings.get("finetune") or {}

    @property
    def needs(self) -> list[Pretraining]:
        """What must be pretrained first, in order."""
        return [stage for last in (self.pretraining, self.teacher) if last for stage in last.stages]

    def named(self, settings: dict[str, Any], target: str) -> str:
        readable = _readable(f"{self.method}-{self.variant}-{self.subject}-{self.seed}")
        identity = {"settings": settings, "target": target, "kind": self.kind, "seed": self.seed}
        identity |= {"method": self.method, "variant": self.variant, "subject": self.subject}
        return f"{readable}-{digest(identity)[:10]}"

    @cached_property
    def name(self) -> str:
        """Safe as a file name, and changed by any setting that would change the result."""
        settings = _without_places(self.settings)
        if teacher := self.options.get("teacher"):  # its content is among the settings
            settings = merge(settings, {"finetune": {"teacher": Path(teacher).name}})
        if self.needs:
            settings |= {"pretraining": [stage.name for stage in self.needs]}
        return self.named(settings, Path(self.target).name)

    @property
    def label(self) -> str:
        return f"{self.method}, {self.variant}" if self.variant else self.method

    @property
    def group(self) -> str:
        """Shared by its like for other subjects and seeds, which cost about the same."""
        return self.label

    def __str__(self) -> str:
        return f"{self.label}, subject {self.subject}, seed {self.seed}"


Part = Cell | Pretraining  # what one process runs at a time


@dataclass(frozen=True)
class Study:
    name: str
    folder: Path
    cells: list[Cell]
    correction: str
    reference: str | None
    paper: Paper | None = None
    allow_seen: bool = False
    skip_seen: bool = False
    published: tuple[str, ...] = ()  # sentences on other people's figures
    skipped: tuple[str, ...] = ()  # sentences on the cells that `skip_seen` took out

    def model_classes(self) -> set[str]:
        """The names and dotted paths that its settings give."""
        recipes = (r for c in self.cells for r in (c.settings, *(s.recipe for s in c.needs)))
        return {recipe.get("model", {}).get("class_path") for recipe in recipes} - {None}
