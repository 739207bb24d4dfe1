"""A recipe file and command-line overrides, turned into objects by LightningCLI."""

import ast
import inspect
import json
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from jsonargparse import ArgumentError
from jsonargparse.typing import NonNegativeFloat
from lightning import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from emgzoo import data as datamodules
from emgzoo.architectures import architecture_class
from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.errors import EmgzooError, unknown
from emgzoo.files import PathLike, bundled
from emgzoo.model_header import read_model_header
from emgzoo.models.core.trainable import TrainableDecoder
from emgzoo.plain_yaml import parse_yaml, read_yaml
from emgzoo.training.loggers import Wandb
from emgzoo.training.precision import AUTO
from emgzoo.zoo.registry import locate

Recipe = dict[str, Any]
DATAMODULES = [name for name in datamodules.__all__ if name.endswith("DataModule")]
_CLASS_SECTIONS = ("model", "data")
_KEYS = (
    *("base", "name", "out", "pretrained", "wandb", "seed_everything"),
    *("resume", "ckpt_path", "checkpoint_every"),
)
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


def parse_overrides(arguments: Sequence[str]) -> dict[str, Any]:
    """`--key value` and `--key=value`. Values are YAML, but those that name places stay text."""
    changes: dict[str, Any] = {}
    rest = list(arguments)
    while rest:
        flag = rest.pop(0)
        if not flag.startswith("--"):
            raise EmgzooError(f"'{flag}' is not an override; write --key value, or --key '[1, 2]'")
        key, equals, text = flag[2:].partition("=")
        if not equals:
            text = rest.pop(0) if rest and not rest[0].startswith("--") else "true"
        is_place = key.rpartition(".")[2] in ("root", "cache", "out", "name", "ckpt_path")
        changes[key] = text if is_place and text != "null" else _value(text, flag)
    return changes


def _value(text: str, flag: str) -> Any:
    """A wandb sweep writes values as Python does, where nothing is None and not null."""
    if "None" in text:
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(text)
    return parse_yaml(text, flag)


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
    saved = header["hyperparameters"] | {"class_path": header["architecture"]}
    return merge({"model": saved}, recipe)


def _check_keys(section: str, keys: Iterable[str], owner: type) -> None:
    """The parser would refuse these too, but without suggesting the key that was meant."""
    initialisers = (inspect.signature(base.__init__) for base in owner.__mro__)  # type: ignore[misc]
    known = {
        name
        for signature in initialisers
        for name, parameter in signature.parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    } - {"self"}
    for key in keys:
        if key not in known:
            choices = sorted(f"{section}.{name}" for name in known)
            raise unknown("key", f"{section}.{key}", choices, listed=False)


def _for_lightning(recipe: Recipe) -> Recipe:
    for key in recipe:
        if key not in (known := (*_KEYS, *_CLASS_SECTIONS, "trainer")):
            raise unknown("key", key, known)
    config = dict(recipe)
    _check_keys("trainer", recipe.get("trainer") or (), Trainer)
    for name in _CLASS_SECTIONS:
        arguments = dict(recipe.get(name) or {})
        path = arguments.pop("class_path", None)
        if not isinstance(path, str):
            raise EmgzooError(f"{name}.class_path is missing; name the {name} to use")
        if name == "data" and "." not in path:
            if path not in DATAMODULES:
                raise unknown("DataModule", path, DATAMODULES)
            _check_keys(name, arguments, getattr(datamodules, path))
            path = f"emgzoo.data.{path}"
        elif "." not in path:
            model = architecture_class(path)
            _check_keys(name, arguments, model)
            path = f"{model.__module__}.{model.__name__}"
        config[name] = {"class_path": path, "init_args": arguments}
    if not config["data"]["init_args"].get("root"):
        raise EmgzooError("data.root is missing; give your files with --data.root DIR")
    return config


class _Parser(LightningArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise ArgumentError(None, message)


class RecipeCLI(LightningCLI):
    """Builds the model and the data. The run builds the Trainer, once it has its callbacks."""

    def __init__(self, config: Recipe) -> None:
        trainer = config.get("trainer") or {}
        self.chooses_precision = trainer.get("precision") == AUTO  # which a Trainer does not know
        if self.chooses_precision:
            config = config | {"trainer": trainer | {"precision": None}}
        super().__init__(
            TrainableDecoder,
            RecordingsDataModule,
            save_config_callback=None,
            seed_everything_default=0,
            parser_class=_Parser,
            subclass_mode_model=True,
            subclass_mode_data=True,
            args=config,
            run=False,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--name", type=str, default="run")
        parser.add_argument("--out", type=str, default="runs")
        parser.add_argument("--pretrained", type=str | None, default=None)
        parser.add_argument("--resume", type=bool, default=False)
        parser.add_argument("--ckpt_path", type=str | None, default=None)
        parser.add_argument("--checkpoint_every", type=NonNegativeFloat, default=300.0)
        parser.add_argument("--wandb", type=Wandb | bool, default=False)
        parser.set_defaults({f"trainer.{key}": value for key, value in _TRAINER_DEFAULTS.items()})

    def instantiate_classes(self) -> None:
        self.config_init = self.parser.instantiate_classes(self.config)
        self.model, self.datamodule = self.config_init["model"], self.config_init["data"]

    def resolved(self) -> Recipe:
        """Every setting, defaults included, as a recipe that repeats this run."""
        recipe = _flattened(json.loads(self.parser.dump(self.config, format="json")), "recipe")
        recipe["model"]["front_end"] = self.model.front_end.to_settings()
        if self.chooses_precision:
            recipe["trainer"]["precision"] = AUTO
        return recipe


def _one_line(error: Exception) -> str:
    lines = [line.strip(" -") for line in str(error).splitlines() if line.strip()]
    return re.sub(r"\s+", " ", "; ".join(dict.fromkeys(lines)))[:400]


def instantiate(recipe: Recipe, source: object) -> RecipeCLI:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "LightningCLI's args parameter is intended")
            warnings.filterwarnings("ignore", module="jsonargparse")
            return RecipeCLI(_for_lightning(_with_pretrained_settings(recipe)))
    except (ArgumentError, ValueError, TypeError) as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, EmgzooError):
            cause = cause.__cause__
        problem = cause or f"{_one_line(error)}; docs/recipes.md lists the keys and their types"
        raise EmgzooError(f"{source}: {problem}") from error
