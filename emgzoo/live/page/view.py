"""All that the page shows, as plain data."""

from typing import Any

import numpy as np

from emgzoo.dsp.targets import Classes
from emgzoo.live.page.controller import PageController
from emgzoo.live.page.poses import pose_named
from emgzoo.live.page.repertoire import HandScale
from emgzoo.live.update import OK


def _source(controller: PageController) -> dict[str, Any]:
    relay, described = controller.relay, controller.relay.described
    shown = {"name": relay.source.name, "status": relay.status, "reason": relay.reason}
    if described is None:
        return shown | {"summary": "", "channels": [], "grid": None}
    names = described.channel_names or [str(number) for number in range(described.channels)]
    return shown | {"summary": str(described), "channels": names, "grid": described.grid}


def _output(controller: PageController) -> dict[str, Any] | None:
    update, decoding = controller.latest, controller.relay.decoding
    if not update or update.prediction is None or not decoding or controller.relay.status != OK:
        return None
    rows, targets = update.prediction, decoding.pipeline.targets
    shown: dict[str, Any] = {"pose": {}, "bars": [], "word": None}
    for name, target in targets.items():
        values = getattr(rows, f"{name}_probabilities" if isinstance(target, Classes) else name)
        if values is None or values.shape[1] != len(target) or name == "force_level":
            continue  # the rows may be those of the model before
        values = shares = np.nan_to_num(values[-1], posinf=0, neginf=0)
        if name == "angles" and controller.scale and len(controller.scale.rest) == len(values):
            shares, shown["pose"] = controller.scale.shares(values), controller.scale.pose(values)
        elif name == "force":
            shares = target.encode(values) / 3
        shown["bars"] += zip(target.names, values.round(2).tolist(), shares.tolist(), strict=True)
    if update.words is not None and update.confidence is not None and update.strength is not None:
        shown["word"] = word = update.words[-1]
        shown |= {
            "confidence": float(update.confidence[-1]),
            "strength": float(update.strength[-1]),
        }
        shown["pose"] = shown["pose"] or pose_named(word) or {}
    return shown


def _model(controller: PageController) -> dict[str, Any]:
    decoding, outcome = controller.relay.decoding, controller.outcome
    adapting = decoding.adapting if decoding else None
    angles = decoding.pipeline.targets.get("angles") if decoding else None
    return {
        "name": controller.name,
        "in_use": decoding is not None,
        "was_calibrated": controller.base.is_calibrated,
        "unfit": None if decoding else controller.unfit,
        "can_calibrate": controller.can_calibrate and bool(controller.repertoire.names),
        "can_adapt": controller.can_adapt,
        "can_follow": bool(decoding and decoding.model.memory is not None),
        "follows": adapting is not None,
        "findings": adapting.findings if adapting else [],
        "unit": getattr(angles, "unit", None),
        "sentences": outcome.sentences if outcome else [],
        "confusions": outcome.confusions if outcome else [],
        "saved": controller.saved,
        "saved_models": list(map(str, controller.saved_models)),
    }


def movements_view(controller: PageController) -> list[dict[str, Any]]:
    """`pose` is what a prompt shows, and `aim` what the model gives for it."""
    repertoire, postures = controller.repertoire, controller.repertoire.postures
    scale = postures and HandScale.of_postures(postures)
    return [
        {
            "id": i,
            "name": name,
            "pose": (pose := repertoire.pose(i)),
            "aim": scale.pose(postures.held(i)) if scale and postures else pose,
        }
        for i, name in repertoire.names.items()
    ]


def state_view(controller: PageController) -> dict[str, Any]:
    with controller.lock:
        prompter, reaching = controller.prompter, controller.reaching
        activities = {
            "prompt": prompter and prompter.now(),
            "takes": [[*take, take in prompter.done] for take in prompter.takes]
            if prompter
            else [],
            "recording": prompter and str(prompter.journal.path),
            "test": reaching and reaching.now(),
        }
    return activities | {
        "source": _source(controller),
        "model": _model(controller),
        "output": _output(controller),
        "busy": controller.busy,
        "failure": controller.failure,
    }
