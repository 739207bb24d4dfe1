"""A study file, expanded into its cells: one for each model, grid point, subject and seed."""

import hashlib
import math
import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from emgzoo.data.cache.store import digest
from emgzoo.data.retyped_ids import as_yaml_read
from emgzoo.errors import EmgzooError, unknown
from emgzoo.evaluation.sessions import WAYS
from emgzoo.reports.paper import PAPER_TITLES, Paper
from emgzoo.reports.results import BASELINES
from emgzoo.reports.statistics import CORRECTIONS
from emgzoo.storage.plain_yaml import read_yaml
from emgzoo.training.recipe import find_recipe, merge, override, read_recipe
from emgzoo.zoo.registry import locate

_KEYS = (
    "name",
    "out",
    "data",
    "subjects",
    "seeds",
    "models",
    "set",
    "grid",
    "correction",
    "reference",
    "paper",
)
_KINDS = ("recipe", "finetune", "baseline")
_FINETUNE_OPTIONS = ("mode", "steps", "learning_rate", "from_scratch", "distil", "combine")
_SHARED_SETTINGS = ("data", "snr_db", "next_session")
_SETTINGS = (*_SHARED_SETTINGS, "finetune", "baseline", "model", "trainer", "pretrained", "wandb")
_PLACES = ("root", "cache", "num_workers", "worker_start")
_MOST_CELLS = 100_000


@dataclass(frozen=True)
class Cell:
    method: str
    variant: str
    kind: str
    target: str  # the recipe, the model or the baseline
    settings: dict[str, Any]
    subject: str
    seed: int

    def _named(self, settings: dict[str, Any], target: str) -> str:
        words = f"{self.method}-{self.variant}-{self.subject}-{self.seed}"
        readable = re.sub(r"[^A-Za-z0-9]+", "-", words).strip("-")[:80]
        return f"{readable}-{digest(vars(self) | {'settings': settings, 'target': target})[:10]}"

    @property
    def name(self) -> str:
        """Safe as a file name, and changed by any setting that would change the result."""
        data = {k: v for k, v in self.settings["data"].items() if k not in _PLACES}
        return self._named(self.settings | {"data": data}, Path(self.target).name)

    def with_retyped_ids(self) -> "Cell":
        """As it was while YAML made numbers of ids."""
        subject = str(as_yaml_read(self.subject))
        return replace(self, subject=subject, settings=as_yaml_read(self.settings))

    @property
    def first_release_names(self) -> list[str]:
        """They covered the data's path. Shipped recipes then named bf16 where they now say auto."""
        variants = [self.settings]
        if self.settings.get("trainer", {}).get("precision") == "auto":
            variants.append(merge(self.settings, {"trainer": {"precision": "bf16-mixed"}}))
        return [self._named(settings, self.target) for settings in variants]

    def __str__(self) -> str:
        label = f"{self.method}, {self.variant}" if self.variant else self.method
        return f"{label}, subject {self.subject}, seed {self.seed}"


@dataclass(frozen=True)
class Study:
    name: str
    folder: Path
    cells: list[Cell]
    correction: str
    reference: str | None
    paper: Paper | None = None


def _mapping(value: Any, what: str, keys: tuple[str, ...] | None = None) -> dict[str, Any]:
    if not isinstance(value or {}, dict):
        raise EmgzooError(f"{what} must hold 'key: value' lines")
    for key in value or ():
        if keys is not None and key not in keys:
            raise unknown(f"key in {what}", key, keys)
    return value or {}


def _list(value: Any, what: str) -> list[Any]:
    value = [value] if isinstance(value, int | str) and what in ("subjects", "seeds") else value
    if not isinstance(value, list) or not value:
        raise EmgzooError(f"{what} must be a list, such as [1, 2]")
    return value


def _variants(
    name: str, entry: Any, study: dict[str, Any], beside: Path
) -> list[tuple[str, str, str, dict[str, Any]]]:
    entry = _mapping(entry, f"model '{name}'", (*_KINDS, "set", "grid"))
    kinds = [kind for kind in _KINDS if kind in entry]
    if len(kinds) != 1:
        raise EmgzooError(f"model '{name}' needs exactly one of {', '.join(_KINDS)}")
    kind, target = kinds[0], str(entry[kinds[0]])
    settings: dict[str, Any] = {"data": _mapping(study.get("data"), "data")}
    if kind == "recipe":
        recipe = read_recipe(target, beside)
        # The study says which data is used and how it is split; the recipe, how it is batched.
        batching = ("batch_size", "batches_per_epoch", "stride", "augment", "episodes")
        recipe["data"] = {k: v for k, v in recipe.get("data", {}).items() if k in batching}
        settings = merge(recipe, settings)
    elif kind == "baseline" and target not in BASELINES:
        raise unknown("baseline", target, BASELINES)
    elif kind == "finetune":
        target = str(beside / target) if (beside / target).is_file() else target
        settings["weights"] = hashlib.sha256(locate(target).read_bytes()).hexdigest()

    def combined(section: str) -> dict[str, Any]:
        """The study's keys reach the models that they apply to; a model's own must all apply."""

        def applies(key: str) -> bool:
            top = key.partition(".")[0]
            return top in _SHARED_SETTINGS or kind == (top if top in _KINDS else "recipe")

        own = _mapping(entry.get(section), f"{section} of '{name}'")
        for key in (*own, *_mapping(study.get(section), section)):
            if (top := str(key).partition(".")[0]) not in _SETTINGS:
                raise unknown(f"key in {section}", top, _SETTINGS)
        for key in own:
            if not applies(key):
                raise EmgzooError(f"'{key}' does not apply to the {kind} '{name}'; remove it")
        return {k: v for k, v in _mapping(study.get(section), section).items() if applies(k)} | own

    grid = {key: _list(values, f"the grid of {key}") for key, values in combined("grid").items()}
    if math.prod(map(len, grid.values())) > _MOST_CELLS:
        raise EmgzooError(f"the grid of '{name}' has over {_MOST_CELLS:,} points; split the study")
    variants = []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        changed = override(settings, combined("set") | point)
        _mapping(changed.get("finetune"), "finetune", _FINETUNE_OPTIONS)
        _mapping(changed.get("baseline"), "baseline", ("span",))
        ways = WAYS if kind == "finetune" else ("stale", "fresh")[: 1 + (kind == "baseline")]
        if changed.get("next_session", "stale") not in ways:
            raise unknown(f"next_session for the {kind} '{name}'", changed["next_session"], ways)
        label = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in point.items())
        variants.append((label, kind, target, changed))
    return variants


def _paper(entry: Any) -> Paper:
    entry = _mapping(entry, "paper", ("source", "metrics", "scores"))
    metrics, scores = _list(entry.get("metrics"), "paper.metrics"), entry.get("scores")
    for metric in metrics:
        if metric not in PAPER_TITLES:
            raise unknown("metric", metric, PAPER_TITLES)
    for label, row in _mapping(scores, "paper.scores").items():
        are_numbers = all(isinstance(x, int | float | None) for x in _list(row, f"'{label}'"))
        if not are_numbers or len(row) != len(metrics):
            raise EmgzooError(f"paper.scores: '{label}' needs a number or null for each metric")
    return Paper(str(entry.get("source", "The paper")), metrics, scores or {})


def read_study(given: str | Path, changes: dict[str, Any]) -> Study:
    path = find_recipe(given)
    study = override(read_yaml(path), changes)
    try:
        _mapping(study, "the study", _KEYS)
        if not _mapping(study.get("data"), "data").get("root"):
            raise EmgzooError("data.root is missing; give your files with --data.root DIR")
        subjects = list(dict.fromkeys(map(str, _list(study.get("subjects"), "subjects"))))
        seeds = _list(study.get("seeds", [0]), "seeds")
        if not all(isinstance(seed, int) and seed >= 0 for seed in seeds):
            raise EmgzooError("seeds must be whole numbers from 0")
        cells = [
            Cell(str(name), *variant, subject, seed)
            for name, entry in _mapping(study.get("models"), "models").items()
            for variant in _variants(str(name), entry, study, path.parent)
            for subject, seed in product(subjects, dict.fromkeys(seeds))
        ]
        if len({"next_session" in cell.settings for cell in cells}) > 1:
            raise EmgzooError("only some models have next_session, so tests differ; set it for all")
        if not cells:
            raise EmgzooError("models is empty; list what to compare")
        correction, reference = study.get("correction", "holm"), study.get("reference")
        if correction not in CORRECTIONS:
            raise unknown("correction", correction, CORRECTIONS)
        labels = {f"{c.method}, {c.variant}" if c.variant else c.method for c in cells}
        if reference is not None and reference not in labels:
            raise unknown("reference", reference, sorted(labels))
        paper = _paper(study["paper"]) if study.get("paper") else None
    except EmgzooError as error:
        raise EmgzooError(f"{path}: {error}") from error
    name = str(study.get("name", path.stem))
    if Path(name).name != name:
        raise EmgzooError(
            f"{path}: the name '{name}' is not a plain folder name; use out for folders"
        )
    folder = Path(str(study.get("out", "runs"))).expanduser() / name
    return Study(name, folder, cells, correction, reference, paper)
