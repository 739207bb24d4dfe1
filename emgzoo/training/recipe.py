"""A recipe file and command-line overrides, turned into objects by jsonargparse."""

import json
import pickle
import sys
import warnings
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser, Namespace
from jsonargparse.typing import NonNegativeFloat
from lightning import Trainer, seed_everything

from emgzoo import data as datamodules
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.errors import EmgzooError, unknown
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.wrapping import Wrapped
from emgzoo.models.registry import architecture_class
from emgzoo.models.zoo import locate
from emgzoo.storage.files import PathLike, bundled
from emgzoo.storage.ids import stays_text
from emgzoo.storage.model_header import read_model_header
from emgzoo.storage.plain_yaml import read_yaml, without_objects
from emgzoo.storage.versions import MODEL
from emgzoo.training.loggers import Wandb
from emgzoo.training.plain_models import with_model_wrapped
from emgzoo.training.precision import AUTO
from emgzoo.training.recipe_keys import arguments_of, check_keys, gist, unknown_key, with_lists

Recipe = dict[str, Any]
DATAMODULES = [name for name in dir(datamodules) if name.endswith("DataModule")]
_CLASS_SECTIONS = ("model", "data")
_SECTIONS = ("trainer", *_CLASS_SECTIONS)
_BASES = {"model": Decoder, "data": RecordingsDataModule, "trainer": Trainer}
# The keys outside the sections, with their types and defaults.
_OWN_KEYS: dict[str, tuple[Any, Any]] = {
    "seed_everything": (bool | int, 0),
    "name": (str, "run"),
    "out": (str, "runs"),
    "pretrained": (str | None, None),
    "resume": (bool, False),
    "ckpt_path": (str | None, None),
    "checkpoint_every": (NonNegativeFloat, 300.0),
    "wandb": (Wandb | bool, False),
}
_KEYS = ("base", *_OWN_KEYS)
_MOST_BASES = 16
_TRAINER_DEFAULTS = {"max_epochs": 30, "logger": False, "num_sanity_val_steps": 0}


def find_recipe(given: PathLike, beside: Path = Path()) -> Path:
    """A file, or a shipped recipe such as pretrain/fit."""
    path = beside / Path(given).expanduser()
    if path.is_file():
        return path
    shipped = bundled("recipes")
    names = {f.relative_to(shipped).with_suffix("").as_posix(): f for f in shipped.rglob("*.yaml")}
    name = Path(given).as_posix().removeprefix("recipes/").removesuffix(".yaml")
    if name in names:
        return names[name]
    if Path(given).suffix:
        raise EmgzooError(f"{path}: no such recipe; check the path")
    raise unknown("recipe", name, sorted(names))


def merge(base: Recipe, changes: Recipe) -> Recipe:
    merged = dict(base)
    for key, value in changes.items():
        both_nest = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both_nest else value
    return merged


def _flattened(recipe: Recipe, source: object) -> Recipe:
    """Arguments may stand beside class_path or under init_args; here they all stand beside it."""
    flat = dict(recipe)
    for name in _CLASS_SECTIONS:
        section = flat.get(name)
        if isinstance(section, str):
            flat[name] = {"class_path": section}
        elif isinstance(section, dict) and isinstance(section.get("init_args") or {}, dict):
            beside = {key: value for key, value in section.items() if key != "init_args"}
            flat[name] = merge(section.get("init_args") or {}, beside)
        elif name in flat:
            raise EmgzooError(f"{source}: {name} must be a class name, or class_path and arguments")
    return flat


def override(recipe: Recipe, changes: dict[str, Any]) -> Recipe:
    """Set dotted keys, such as trainer.max_epochs."""
    for key, value in changes.items():
        for part in reversed(key.split(".")):
            value = {part: value}
        recipe = merge(recipe, _flattened(value, key))
    return recipe


def read_recipe(given: PathLike, beside: Path = Path(), depth: int = 0) -> Recipe:
    """The recipe, laid over the one that its `base` names."""
    path = find_recipe(given, beside)
    if depth > _MOST_BASES:
        raise EmgzooError(f"{path}: its bases run in a circle; remove one")
    recipe = _flattened(read_yaml(path), path)
    base = recipe.pop("base", None)
    inherited = read_recipe(str(base), path.parent, depth + 1) if base else {}
    return merge(inherited | {"name": path.stem}, recipe)


def _with_pretrained_settings(recipe: Recipe) -> Recipe:
    if not recipe.get("pretrained"):
        return recipe
    header = read_model_header(locate(str(recipe["pretrained"])))
    named = recipe.get("model", {}).get("class_path", header["architecture"])
    if "." not in named and named != header["architecture"]:
        raise EmgzooError(
            f"pretrained: {recipe['pretrained']} is a {header['architecture']} model, not {named}; "
            "leave model.class_path out"
        )
    # The parser imports whatever a class_path names, and only the recipe is trusted to do so.
    if '"class_path":' in json.dumps(header["hyperparameters"]):
        raise MODEL.damaged(recipe["pretrained"], "its hyperparameters name a class")
    if "class_path" not in recipe.get("model", {}):
        architecture_class(named)
    saved = header["hyperparameters"] | {"class_path": header["architecture"]}
    saved.pop("pairs", None)  # those weights suit only the encoder that they were trained with
    if saved.get("outputs") == {}:  # the recipe learns angles, unless it asks for masking itself
        saved = {key: value for key, value in saved.items() if key not in ("outputs", "masking")}
    return merge({"model": saved}, recipe)


def _owner(section: str, path: object) -> type:
    """The class that takes a section's keys."""
    if not isinstance(path, str):
        raise EmgzooError(f"{section}.class_path is missing; name the {section} to use")
    if "." not in path:
        if section == "data" and path not in DATAMODULES:
            raise unknown("DataModule", path, DATAMODULES)
        return getattr(datamodules, path) if section == "data" else architecture_class(path)
    try:
        owner = resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise EmgzooError(
            f"{section}.class_path is '{path}', which is no {section} class that can be imported "
            f"({error}); check its spelling, and that its folder is on PYTHONPATH"
        ) from None
    if not isinstance(owner, type) or not issubclass(owner, _BASES[section]):
        base = "torch.nn.Module" if section == "model" else "emgzoo.data.RecordingsDataModule"
        raise EmgzooError(f"{section}.class_path is '{path}'; name a class that builds on {base}")
    return owner


def _import_path(owner: type, shortest: bool = True) -> str:
    parts = owner.__module__.split(".")
    for count in range(1 if shortest else len(parts), len(parts) + 1):
        module = ".".join(parts[:count])
        if getattr(sys.modules.get(module), owner.__qualname__, None) is owner:
            return f"{module}.{owner.__name__}"
    raise EmgzooError(f"a recipe cannot name {owner.__qualname__}; define it outside functions")


def _sections(recipe: Recipe) -> Iterator[tuple[str, Recipe, type]]:
    """Each section's name and settings, and the class that takes them."""
    for name, owner in (("trainer", Trainer), ("wandb", Wandb)):
        if isinstance(recipe.get(name), dict):
            yield name, recipe[name], owner
    for name in _CLASS_SECTIONS:
        settings = dict(recipe.get(name) or {})
        yield name, settings, _owner(name, settings.pop("class_path", None))


def _every_key() -> list[str]:
    inner = (f"{name}.{key}" for name, base in _BASES.items() for key in arguments_of(base))
    return [*inner, *_KEYS]


def _checked(recipe: Recipe) -> tuple[Recipe, dict[str, type]]:
    """As the parser takes it, and the class of each section."""
    for key in recipe:
        if key not in (known := (*_KEYS, *_BASES)):
            raise unknown_key(key, known, _every_key())
    if not isinstance(recipe.get("trainer") or {}, dict):
        raise EmgzooError(f"trainer is {recipe['trainer']!r}; give 'key: value' lines")
    config: Recipe = recipe | {"trainer": {}}
    owners: dict[str, type] = {"trainer": Trainer}
    for name, settings, owner in _sections(recipe):
        config[name], owners[name] = with_lists(settings, owner), owner
    if not config["data"].get("root"):
        check_keys("data", settings, owner)  # in case it is misspelt
        raise EmgzooError("data.root is missing; give your files with --data.root DIR")
    return config, owners


def _as_given(dumped: Any, given: Any, key: str = "") -> Any:
    """The parser's dump leaves out nulls, and passes through YAML, which retypes an id like 1e3."""
    if isinstance(dumped, dict) and isinstance(given, dict):
        return {name: None for name, value in given.items() if value is None} | {
            name: _as_given(value, given.get(name), f"{key}.{name}".lstrip("."))
            for name, value in dumped.items()
        }
    if isinstance(dumped, list) and isinstance(given, list) and len(dumped) == len(given):
        return [_as_given(a, b, key) for a, b in zip(dumped, given, strict=True)]
    is_retyped = isinstance(given, str) and isinstance(dumped, int | float)
    return given if is_retyped and stays_text(key, given) else dumped


@cache
def _parser(section: str | None, owner: Any) -> ArgumentParser:
    """For a section's very class, which parses several times faster than LightningCLI does."""
    parser = ArgumentParser(exit_on_error=False)
    if section is None:
        for key, (kind, default) in _OWN_KEYS.items():
            parser.add_argument(f"--{key}", type=kind, default=default)
    else:
        parser.add_class_arguments(
            owner, section, fail_untyped=False, instantiate=owner is not Trainer
        )
    return parser


@lru_cache(256)
def parsed_section(parser: ArgumentParser, pickled: bytes) -> Namespace:
    """It is kept, since parsing is slow and the cells of a study share most of their sections."""
    return parser.parse_object(pickle.loads(pickled))


class ParsedRecipe:
    """Builds the model and the data. The run builds the Trainer, once it has its callbacks."""

    def __init__(self, recipe: Recipe) -> None:
        self._given, self._owners = _checked(recipe)
        given = merge({"trainer": _TRAINER_DEFAULTS}, self._given)
        self.chooses_precision = given["trainer"].get("precision") == AUTO
        if self.chooses_precision:  # which a Trainer does not know
            given["trainer"]["precision"] = None
        parts = {_parser(name, self._owners[name]): {name: given.pop(name)} for name in _SECTIONS}
        parts[_parser(None, None)] = given
        self._parts = {p: parsed_section(p, pickle.dumps(own)).clone() for p, own in parts.items()}
        self.config = {k: v for part in self._parts.values() for k, v in vars(part).items()}
        if (seed := self.config["seed_everything"]) is not False:
            given_seed = None if seed is True else seed
            self.config["seed_everything"] = seed_everything(given_seed, workers=True)
        self.config_init: dict[str, Any] = {}
        for parser, config in self._parts.items():
            self.config_init |= vars(parser.instantiate(config))
        self.model, self.datamodule = self.config_init["model"], self.config_init["data"]

    def resolved(self) -> Recipe:
        """Every setting, defaults included, as a recipe that repeats this run."""
        dumped: Recipe = {}
        for parser, config in self._parts.items():
            with warnings.catch_warnings(action="ignore"):  # of what is mended here
                text = parser.dump(config, format="json", skip_validation=True)
            dumped |= json.loads(text, object_hook=without_objects)
        recipe = _as_given(dumped, self._given)
        recipe["seed_everything"] = self.config["seed_everything"]
        for name in _CLASS_SECTIONS:
            recipe[name] = {"class_path": _import_path(self._owners[name])} | recipe[name]
        recipe["model"]["front_end"] = self.model.front_end.to_settings()
        if isinstance(self.model, Wrapped):
            del recipe["model"]["network"]
            plain = self.model.architecture_class
            recipe["model"]["class_path"] = _import_path(plain, shortest=False)
        if isinstance(root := self.config["data"].root, list | tuple):
            recipe["data"]["root"] = list(map(str, root))  # which the parser makes one string
        if self.chooses_precision:
            recipe["trainer"]["precision"] = AUTO
        return recipe


def _problem(error: BaseException, recipe: Recipe) -> object:
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, EmgzooError):
        cause = cause.__cause__
    try:
        for section in () if cause else _sections(recipe):
            check_keys(*section, _every_key())
    except EmgzooError as mistake:
        cause = mistake
    return cause or gist(error, recipe)


def instantiate(recipe: Recipe, source: object) -> ParsedRecipe:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="jsonargparse")
            recipe = with_model_wrapped(_with_pretrained_settings(recipe))
            return ParsedRecipe(recipe)
    except (ArgumentError, ValueError, TypeError) as error:
        raise EmgzooError(f"{source}: {_problem(error, recipe)}") from error
