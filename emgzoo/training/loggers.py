"""Weights & Biases, for recipes that ask for it. Local logs are written either way."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, Trainer
from lightning.pytorch.loggers import WandbLogger

from emgzoo.errors import EmgzooError, warn_user
from emgzoo.models.core.evaluation import Evaluation
from emgzoo.plots.scores import confusion_figure
from emgzoo.plots.traces import compared_panels, panels_figure
from emgzoo.recording.arrays import numbered_names
from emgzoo.storage.files import MODEL_FILE
from emgzoo.storage.provenance import without_names
from emgzoo.training.run_folder import add_notes, notes_of


@dataclass
class Wandb:
    """Where a run is logged.

    Args:
        offline: Keep the log in the run's folder, for `wandb sync` to send later.
        log_model: Upload the trained model too.
    """

    project: str = "emgzoo"
    entity: str | None = None
    offline: bool = False
    tags: list[str] = field(default_factory=list)
    log_model: bool = False

    def logger(self, folder: Path, recipe: dict[str, Any], run_id: str | None) -> WandbLogger:
        # A sweep's agent says where its runs belong.
        place = [os.environ.get(f"WANDB_{name}") for name in ("PROJECT", "ENTITY")]
        project, entity = place if in_sweep() else (None, None)
        return WandbLogger(
            name=folder.name,
            save_dir=folder,
            id=run_id,
            project=project or self.project,
            entity=entity or self.entity,
            offline=self.offline,
            tags=self.tags,
            config=without_names(recipe) | {"name": folder.name},
            # Its record of the command, the computer and the console has paths and names too.
            settings={"x_disable_meta": True, "disable_git": True, "console": "off"},
        )


def in_sweep() -> bool:
    return bool(os.environ.get("WANDB_SWEEP_ID"))


def _run_id(folder: Path) -> str:
    """Drawn once for a folder, so that a resumed run continues its log and no other run does."""
    given = in_sweep() and os.environ.get("WANDB_RUN_ID")
    return given or notes_of(folder)["wandb_id"] or uuid.uuid4().hex[:16]


def _exit_code(error: BaseException) -> int:
    return error.code if isinstance(error, SystemExit) and isinstance(error.code, int) else 1


@contextmanager
def _variable(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update({} if before is None else {name: before})


def _started(settings: Wandb, folder: Path, recipe: dict[str, Any]) -> WandbLogger:
    """Asking a logger for its experiment is what starts it."""
    import wandb

    logger = settings.logger(folder, recipe, _run_id(folder))
    try:
        _ = logger.experiment
    except wandb.errors.CommError as error:
        if "deleted" not in str(error):
            raise
        warn_user("this run's log was deleted from wandb, so it goes on in a new one")
        logger = settings.logger(folder, recipe, uuid.uuid4().hex[:16])
        _ = logger.experiment
    return logger


@contextmanager
def logging_to_wandb(
    settings: Wandb, trainer: Trainer, folder: Path, recipe: dict[str, Any]
) -> Iterator[None]:
    """Add the logger to every rank, and end its run with the way that this one ends."""
    import wandb

    trainer.callbacks.append(_SendResults(folder / MODEL_FILE if settings.log_model else None))  # type: ignore[attr-defined]
    if not trainer.is_global_zero:
        trainer.loggers = [*trainer.loggers, settings.logger(folder, recipe, None)]
        yield
        return
    try:
        logger = _started(settings, folder, recipe)
    except wandb.errors.Error as error:
        raise EmgzooError(
            f"wandb: {str(error).rstrip('.')}; check the login and the wandb keys, or keep the log "
            "on this computer with --wandb.offline true"
        ) from error
    run = logger.experiment
    add_notes(folder, wandb_id=run.id)
    trainer.loggers = [*trainer.loggers, logger]
    try:
        # A spawned rank joins the run, but would keep its pictures in the working folder.
        with _variable("WANDB_DIR", str(folder.resolve())):
            yield
    except BaseException as error:
        run.finish(exit_code=_exit_code(error))
        raise
    run.finish()


class _SendResults(Callback):
    def __init__(self, model_file: Path | None) -> None:
        self.model_file = model_file

    def on_test_end(self, trainer: Trainer, model: Any) -> None:
        if trainer.is_global_zero and model.evaluation:
            _log_results(trainer.loggers[-1], model.evaluation, self.model_file)


def _log_results(logger: Any, evaluation: Evaluation, model_file: Path | None) -> None:
    import wandb

    figures = {}
    for name, (predicted, true) in evaluation.example.items():
        titles = numbered_names(name, true.shape[1]) if true.ndim == 2 else [name]
        panels = compared_panels(np.arange(len(true)), predicted, true, titles)
        figures[f"test/{name}"] = panels_figure(panels, x_label="prediction")
    scores = next(iter(evaluation.subjects.values()))
    if "confusion" in scores:
        labels = list(map(str, scores["confusion_labels"]))
        figures["test/confusion"] = confusion_figure(scores["confusion"], labels)
    run = logger.experiment
    run.log({name: wandb.Image(figure) for name, figure in figures.items()})
    if model_file:
        artifact = wandb.Artifact(f"model-{run.id}", type="model")
        artifact.add_file(str(model_file))
        run.log_artifact(artifact)
