"""What the page knows of the model that is decoding: how to draw it, and what to ask of it."""

from dataclasses import dataclass

from emgzoo.inference.predictor import Predictor
from emgzoo.live.page.figure import Figure, figure_of_model
from emgzoo.live.page.reaching import Hits, gesture_hits, posture_targets
from emgzoo.live.page.repertoire import Repertoire
from emgzoo.postures.movements import movement_named


@dataclass(frozen=True, eq=False)
class InUse:
    figure: Figure | None  # for a model of angles
    learnt: list[str]
    known: Repertoire  # what the targets are ids of
    targets: list[int]
    hits: Hits

    @classmethod
    def of(cls, model: Predictor, prompted: Repertoire) -> "InUse":
        """A model that was calibrated with a glove is asked for the `prompted` postures."""
        figure, known = figure_of_model(model), Repertoire.learnt_by(model)
        learnt = list(known.names.values())
        if figure is None:
            return cls(None, learnt, known, list(known.names), gesture_hits)
        known = known if known.postures else prompted
        joints = model.fitted_pipeline().targets["angles"].names
        if known.postures is None or known.postures.joints != joints:
            return cls(figure, learnt, known, [], gesture_hits)
        named = {i: movement_named(name) for i, name in known.names.items()}
        shown = [i for i, each in named.items() if each is None or figure.can_show(each.pose)]
        return cls(figure, learnt, known, *posture_targets(known.postures, shown, figure))
