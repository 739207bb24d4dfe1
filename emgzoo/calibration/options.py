"""`finetune`'s options: their checks, and the objects that text in a flag or a study stands for."""

import inspect
import math
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser
from lightning.pytorch import Callback, callbacks as lightnings_callbacks, loggers
from torch import nn

from emgzoo.errors import EmgzooError, first_few, unknown, warn_user
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.losses import GHMLoss, OHEMLoss, checked_weights
from emgzoo.storage.provenance import Calibration
from emgzoo.training.recipe_keys import gist

MODES = ("full", "adapter", "head", "lora")
LOSSES: dict[str, Callable[[], nn.Module]] = {
    "mse": nn.MSELoss,
    "mae": nn.L1Loss,
    "huber": nn.HuberLoss,
    "ohem": partial(OHEMLoss, 0.75),
    "ghm": partial(GHMLoss, 2),
    "cross-entropy": nn.CrossEntropyLoss,
}
# Options that choose how the gradient steps go. A seed or a number of steps changes no method.
_OF_THE_STEPS = ("learning_rate", "weight_decay", "loss", "validation", "patience", "callbacks")
OF_PRETRAINED_WEIGHTS = ("mode", "rank", "freeze", "teacher")
# The kind of each number, its least value, and how to ask for it.
_NUMBERS: dict[str, tuple[Any, float, str]] = {
    "seed": (Integral, 0, "a whole number from 0"),
    "steps": (Real, 0, "a whole number; steps count from 0"),
    "learning_rate": (Real, math.ulp(0), "a learning rate above 0"),
    "weight_decay": (Real, 0, "a number from 0"),
    "patience": (Integral, 1, "a whole number from 1"),
    "rank": (Integral, 1, "a whole number from 1"),
}


def _listed(given: Any) -> list[Any]:
    return (
        [] if given is None else list(given) if isinstance(given, list | tuple | set) else [given]
    )


def _imported(what: str, path: str) -> Any:
    """The working folder is searched too, as it is by `python` but not by an installed command."""
    sys.path.append(folder := str(Path.cwd()))
    try:
        return resolve_name(path)
    except Exception as error:  # a user's module can fail in any way
        raise EmgzooError(
            f"the {what} '{path}' cannot be imported ({type(error).__name__}: {error}); check its "
            "spelling, and that its module is in the working folder or on PYTHONPATH"
        ) from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def loss_function(given: Any) -> Callable[..., Any]:
    if isinstance(given, str):
        if "." not in given and given not in LOSSES:
            raise unknown("loss", given, [*LOSSES, "or a path such as my_lab.my_loss"])
        given = LOSSES[given]() if given in LOSSES else _imported("loss", given)
    try:
        function = given() if isinstance(given, type) else given
        with suppress(ValueError):  # a built-in function may not say
            inspect.signature(getattr(function, "forward", function)).bind(0, 0)
    except TypeError as problem:
        raise EmgzooError(
            f"the loss cannot be called as loss(predicted, true) ({problem}); give a function of "
            "two tensors that returns one number"
        ) from None
    return function


def _maker(what: str, given: Any, base: type, library: Any) -> Callable[[], Any]:
    """For an object, the name or path of its class, or a `class_path` with arguments."""
    if isinstance(given, base):
        return lambda: given
    arguments = dict(given) if isinstance(given, Mapping) else {"class_path": given}
    arguments |= arguments.pop("init_args", None) or {}
    if not isinstance(path := arguments.pop("class_path", None), str):
        raise EmgzooError(f"{given!r} is no {what}; give one of Lightning's, or its class's path")
    if "." in path:
        _imported(what, path)
    elif path not in library.__all__:
        raise unknown(what, path, library.__all__)
    parser = ArgumentParser(exit_on_error=False)
    parser.add_subclass_arguments(base, what, fail_untyped=False)
    try:
        config = parser.parse_object({what: {"class_path": path, "init_args": arguments}})
    except ArgumentError as error:
        raise EmgzooError(
            f"the {what} {path} cannot be made: {gist(error, {what: arguments})}. Arguments are "
            "given as in {class_path: CSVLogger, save_dir: logs}"
        ) from error
    return lambda: parser.instantiate(config)[what]


def _callback_makers(given: Any) -> list[Callable[[], Callback]]:
    return [_maker("callback", each, Callback, lightnings_callbacks) for each in _listed(given)]


def _logger_makers(given: Any) -> list[Callable[[], loggers.Logger]]:
    listed = [] if isinstance(given, bool) else _listed(given)
    return [_maker("logger", each, loggers.Logger, loggers) for each in listed]


def make_callbacks(given: Any) -> list[Callback]:
    return [make() for make in _callback_makers(given)]


@contextmanager
def logging_to(given: Any) -> Iterator[Any]:
    """What a Trainer takes as `logger`. A wandb run that is started here also ends here."""
    made = [make() for make in _logger_makers(given)]
    try:
        yield made or given is True
    finally:
        for logger, asked in zip(made, _listed(given), strict=False):
            # Its `version` is None until something is logged.
            if logger is not asked and isinstance(logger, loggers.WandbLogger) and logger.version:
                logger.experiment.finish()


def frozen_names(model: nn.Module, patterns: Any) -> set[str]:
    """The weights that a pattern matches, or whose layer it does, and that are not frozen yet."""
    names, frozen = [name for name, _ in model.named_parameters()], set()
    for pattern in _listed(patterns):
        matched = {n for n in names if fnmatchcase(n, pattern) or fnmatchcase(n, f"{pattern}.*")}
        if not matched:
            layers = list(dict.fromkeys(name.partition(".")[0] for name in names))
            raise EmgzooError(
                f"freeze: '{pattern}' matches no weight of this {type(model).__name__}; its "
                f"layers are {first_few(layers, 8)}, and model.named_parameters() lists them all"
            )
        frozen |= matched
    return {name for name in frozen if model.get_parameter(name).requires_grad}


def check_text_options(options: Mapping[str, Any]) -> None:
    """Refuse what no model could use. Nothing is built or started."""
    if options.get("mode", "full") not in MODES:
        raise unknown("mode", options["mode"], MODES)
    for name, (kind, least, wanted) in _NUMBERS.items():
        value = options.get(name)
        if value is not None and not (isinstance(value, kind) and least <= value):
            raise EmgzooError(f"the {name} is {value!r}; give {wanted}")
    if options.get("targets") is not None:
        checked_weights(options["targets"])
    if not all(isinstance(pattern, str) for pattern in _listed(options.get("freeze"))):
        raise EmgzooError("freeze takes the names of weights or layers, such as ['encoder.*']")
    if (distil := options.get("distil")) not in (None, True, False):
        raise EmgzooError(
            f"distil is {str(distil)[:60]!r}; give True or False, and choose the teacher with the "
            "option teacher"
        )
    loss = options.get("loss")
    for each in loss.values() if isinstance(loss, Mapping) else _listed(loss):
        loss_function(each)
    _callback_makers(options.get("callbacks"))
    _logger_makers(options.get("logger"))


def _reasons(model: Decoder, options: Mapping[str, Any]) -> Iterator[tuple[Collection[str], str]]:
    if model.has_closed_form:
        # The solve is just what the mode head asks for.
        mode = () if options["mode"] == "head" else ("mode",)
        yield (
            (*_OF_THE_STEPS, *mode, "rank", "freeze", "teacher"),
            f"{model.architecture} takes one linear solve",
        )
        if isinstance(options["targets"], Mapping):
            yield ("targets",), "each target has a solve of its own, and so no weight; give a list"
    if options["from_scratch"]:
        yield OF_PRETRAINED_WEIGHTS, "from scratch, all is trained without a teacher"
    if not model.learns_from_teacher:
        yield ("teacher",), "only networks that were built for angles have a teacher"
    if options["combine"]:
        yield ("teacher",), "a teacher knows nothing of combine's pairs"
    if not options["distil"]:
        yield ("teacher",), "distil is off"
    if options["mode"] != "lora":
        yield ("rank",), "it belongs to the mode lora"
    if options["validation"] is None:
        yield ("patience",), "there is no validation"


def _refuse(names: Collection[str], reason: str, options: Mapping[str, Any]) -> None:
    given = [name for name in names if options[name] not in (None, [], ())]
    if given := [name for name in given if (name, options[name]) != ("mode", "full")]:
        raise EmgzooError(
            f"{' and '.join(given)} cannot apply, since {reason}; leave "
            f"{'them' if given[1:] else 'it'} out, or change that"
        )


def refuse_idle_options(model: Decoder, options: Mapping[str, Any]) -> None:
    """They would have chosen another method than the one that runs."""
    for names, reason in _reasons(model, options):
        _refuse(names, reason, options)


def has_teacher(model: Decoder, options: Mapping[str, Any], frame_outputs: Collection[str]) -> bool:
    """A teacher labels one moment of a window. `frame_outputs` show only once a model is sized."""
    if frame_outputs:
        _refuse(("teacher",), "this network gives a row for each frame", options)
    return not frame_outputs and all("teacher" not in idle for idle, _ in _reasons(model, options))


def refuse_options_of_steps_not_taken(summary: Calibration, options: Mapping[str, Any]) -> None:
    if summary.get("steps") == 0 and options["mode"] == "head" and options["steps"] != 0:
        _refuse(_OF_THE_STEPS, "the head is solved in closed form", options)
    if options["logger"] and not summary.get("steps"):
        warn_user("nothing was logged, since this calibration takes no gradient steps")
