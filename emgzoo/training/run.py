"""Train a recipe, test the best epoch, and leave everything in the run's folder."""

import logging
import shutil
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.fabric.plugins.environments import SLURMEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.utilities.exceptions import SIGTERMException

from emgzoo.errors import EmgzooError
from emgzoo.models.core.trainable import TrainableDecoder
from emgzoo.training import run_folder
from emgzoo.training.callbacks import KeepResults, SeedEachEpoch, WholeCheckpoints, progress_bar
from emgzoo.training.loggers import Wandb, log_results
from emgzoo.training.recipe import Recipe, RecipeCLI, instantiate
from emgzoo.zoo.registry import load

_TERMINATED = 143
_log = logging.getLogger("emgzoo")
# Advice that doesn't apply: batches are gathered in one call, and resuming is by epoch.
_NOT_OUR_CASE = (
    ".*does not have many workers",
    ".*is smaller than the logging interval",
    ".*LeafSpec",
    ".*is not supported by the model summary",
    ".*it is recommended to use `Trainer\\(devices=1",
    ".*you use `Trainer\\(devices=1",
    ".*Total length of `list` across ranks is zero",
    ".*The `srun` command is available",
)


def _portable(keys: dict[str, Any]) -> dict[str, Any]:
    """A root that is relative to the recipe's own says nothing about this computer."""
    relative = not Path(keys.get("root", "")).expanduser().is_absolute()
    return {k: v for k, v in keys.items() if k != "cache" and (k != "root" or relative)}


def _without_places(recipe: Recipe) -> Recipe:
    """A saved model travels, so its recipe leaves out this computer's folders."""
    data = {key: value for key, value in recipe["data"].items() if key not in ("root", "cache")}
    if data.get("mix"):
        data["mix"] = [mixed | {"data": _portable(mixed["data"])} for mixed in data["mix"]]
    kept = {key: value for key, value in recipe.items() if key not in ("out", "ckpt_path", "wandb")}
    pretrained = recipe.get("pretrained") and Path(recipe["pretrained"]).name
    return kept | {"data": data, "pretrained": pretrained}


def _make_trainer(cli: RecipeCLI, keeper: KeepResults) -> Trainer:
    settings = cli.config_init["trainer"]

    def listed(name: str) -> list[Any]:
        value = settings.get(name) or []
        return value if isinstance(value, list) else [value]

    plugins = [*listed("plugins"), WholeCheckpoints()]
    if SLURMEnvironment.detect() and not listed("plugins"):
        # Lightning's own requeue resumes in mid-epoch, which would change the result.
        plugins.append(SLURMEnvironment(auto_requeue=False))
    seeder = SeedEachEpoch(cli.config["seed_everything"] or 0)
    callbacks = [*listed("callbacks"), seeder, keeper]
    has_own_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if settings.get("enable_progress_bar") is not False and not has_own_bar:
        callbacks.append(progress_bar())
    # With checkpointing on, Lightning adds its own callback unless it finds a Checkpoint.
    return cli.instantiate_trainer(callbacks=callbacks, plugins=plugins, enable_checkpointing=True)


def _start_from(model: TrainableDecoder, name: str) -> None:
    source = load(name)
    weights = [name for name, _ in model.named_parameters()]
    replaced = set(model.take_weights(source.state_dict(), source.channels)) & set(weights)
    if len(replaced) > len(weights) / 2:
        raise EmgzooError(
            f"pretrained: most weights of {name} don't fit this recipe's model; keep its sizes"
        )
    model.forget_choices()
    model.provenance["pretrained"] = {"name": Path(name).name, **source.provenance}
    _log.info("Starting from %s. Replaced weights: %s", name, ", ".join(sorted(replaced)) or "none")


def _train_and_test(cli: RecipeCLI, trainer: Trainer, folder: Path, start: Path | None) -> None:
    model, data = cli.model, cli.datamodule
    trainer.fit(model, datamodule=data, ckpt_path=start)
    if trainer.is_global_zero and not (folder / run_folder.MODEL).exists():
        model.save(folder / run_folder.MODEL)
    best = load(folder).state_dict() if trainer.is_global_zero else None
    model.load_state_dict(trainer.strategy.broadcast(best))
    trainer.test(model, datamodule=data, verbose=False)


def run_recipe(recipe: Recipe, source: object = "recipe") -> Path | None:
    """Returns the run's folder, on rank 0 alone."""
    cli = instantiate(recipe, source)
    resolved = cli.resolved()
    if resolved.get("pretrained"):
        _start_from(cli.model, resolved["pretrained"])
    cli.model.provenance["recipe"] = _without_places(resolved)

    earlier = run_folder.earlier_run(resolved) if resolved["resume"] else None
    start = Path(resolved["ckpt_path"]).expanduser() if resolved.get("ckpt_path") else None
    if earlier and (earlier / run_folder.CHECKPOINT).exists():
        start = earlier / run_folder.CHECKPOINT
    if start and not start.is_file():
        raise EmgzooError(f"{start}: no such checkpoint; give the last.ckpt of a run")
    keeper = KeepResults(Path(resolved["out"]))
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        for message in _NOT_OUR_CASE:
            warnings.filterwarnings("ignore", message)
        try:
            trainer = _make_trainer(cli, keeper)
        except (MisconfigurationException, ValueError) as error:
            raise EmgzooError(f"{source}: trainer: {' '.join(str(error).split())}") from error
        if earlier and (earlier / run_folder.RESULTS).exists():
            _log.info("%s is already finished.", earlier)
            return earlier if trainer.is_global_zero else None
        cli.model.fit_front_end(cli.datamodule)  # now, so that bad data leaves no folder behind
        if trainer.is_global_zero:
            keeper.folder = stack.enter_context(run_folder.claim(resolved, earlier))
            _log.info("%s in %s", "Resuming" if earlier else "Starting", keeper.folder)
            if start and not earlier and (best := start.with_name(run_folder.MODEL)).exists():
                shutil.copy(best, keeper.folder)  # the checkpoint's best score is this file's
        remote = cli.config_init["wandb"]
        if remote:
            logger = (Wandb() if remote is True else remote).logger(keeper.folder, resolved)
            trainer.loggers = [*trainer.loggers, logger]
            if trainer.is_global_zero:
                stack.callback(lambda: logger.experiment.finish())
        try:
            _train_and_test(cli, trainer, keeper.folder, start)
        except SIGTERMException:
            _log.warning("Stopped by SIGTERM. Run it with --resume true to continue.")
            raise SystemExit(_TERMINATED) from None
        if remote and trainer.is_global_zero and cli.model.evaluation:
            log_results(logger, cli.model.evaluation, keeper.folder / run_folder.MODEL)
    return keeper.folder if trainer.is_global_zero else None
