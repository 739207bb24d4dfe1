"""Which targets a calibration learns, and the frames that train and validate on them."""

from collections.abc import Mapping, Sequence

import numpy as np

from emgzoo.calibration.progress import tell
from emgzoo.data.fingerprint import Marks, fingerprint
from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.data.thinning import spread_evenly
from emgzoo.data.windows import Batch, Windows
from emgzoo.errors import EmgzooError, first_few
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.losses import checked_weights
from emgzoo.readers.patterns import pattern_advice
from emgzoo.recording import Recording
from emgzoo.recording.arrays import TARGETS, is_known
from emgzoo.recording.naming import conformed

Targets = Sequence[str] | Mapping[str, float]
_FEWEST_WINDOWS = 16
_MOST_WINDOWS, _BATCH_SIZE = 1024, 256  # of validation


def targets_in(recordings: Sequence[Recording]) -> list[str]:
    columns = {name: [getattr(r, name) for r in recordings] for name in TARGETS}
    return [n for n in TARGETS if any(x is not None and is_known(x).any() for x in columns[n])]


def _lacking(names: Sequence[str], recordings: Sequence[Recording]) -> EmgzooError:
    offered, advice = targets_in(recordings), None
    if "gesture" in names:
        advice = pattern_advice([recording.source for recording in recordings])
    if "angles" in names:
        advice = "give them with --targets, or calibrate on its prompts with --postures"
    otherwise = f", or learn its {' or '.join(offered)}" if offered else ""
    return EmgzooError(
        f"{recordings[0].source}: has no {' or '.join(names)}, which this model learns; "
        f"{advice or 'give them with the recording'}{otherwise}"
    )


def _targets_to_learn(
    model: Decoder, recordings: Sequence[Recording], stated: Targets | None, prompted: bool
) -> Targets:
    """Those that are stated; or else the model's own, unless the recordings have none of them.

    `prompted` recordings have their angles from postures, which are given only to be learnt.
    """
    offered = targets_in(recordings)
    if stated is None:
        own = model.targets or model.target_names
        if prompted and "angles" not in own:
            return ["angles"]
        if not offered:
            raise _lacking(model.target_names, recordings)
        return own if set(own) & set(offered) else offered
    targets = checked_weights(stated)
    if missing := [name for name in targets if name not in offered]:
        raise _lacking(missing, recordings)
    if prompted and "angles" not in targets:
        raise EmgzooError("postures turn prompts into angles, which targets lacks; drop one")
    return targets


def with_targets(
    model: Decoder,
    recordings: Sequence[Recording],
    stated: Targets | None,
    prompted: bool = False,
    tells: bool = False,
) -> Decoder:
    """The model, or a copy of it, that will learn those. Its heads are not yet sized for them."""
    own, targets = model.target_names, _targets_to_learn(model, recordings, stated, prompted)
    if list(targets) == list(own) and not isinstance(stated, Mapping):
        return model
    other = model.copy()
    other.targets = targets
    if set(other.target_names) != set(targets):
        raise EmgzooError(
            f"{model._get_name()} learns only {' and '.join(own)}, as its "
            f"target_names says; remove that, or choose another model for {' and '.join(targets)}"
        )
    if tells and stated is None and not prompted:
        advice = " For angles from prompts, give postures." * ("angles" in own)
        lacking, found = " or ".join(own), " and ".join(targets)
        tell(f"The recordings have no {lacking}, so it learns their {found}.{advice}")
    return other


def calibration_table(model: Decoder, recordings: Sequence[Recording]) -> FrameTable:
    widths = target_widths(map(vars, recordings), model.target_names)
    table = FrameTable.in_memory(recordings, model.front_end, widths)
    if len(table) < _FEWEST_WINDOWS:
        raise EmgzooError(
            f"{recordings[0].source}: too short to calibrate on, with {len(table)} windows that "
            f"have a target; give at least {_FEWEST_WINDOWS * model.front_end.hop_seconds:.2g} s, "
            "and better one repetition of every movement"
        )
    return table


def validation_batches(
    model: Decoder,
    recordings: Sequence[Recording],
    calibration: Sequence[Recording],
    frame_outputs: list[str],
) -> list[Batch]:
    """Each batch is spread over all of the recordings, so their losses can be averaged."""
    pipeline, source = model.fitted_pipeline(), f"validation: {recordings[0].source}"
    recordings = [conformed(recording, pipeline.naming) for recording in recordings]
    marks = Marks(fingerprint(calibration))
    if marks.are_in(recordings):
        shared = list(dict.fromkeys(r.source for r in recordings if marks.found_in(r)))
        raise EmgzooError(
            f"validation shares signal from {first_few(shared, 3)} with the calibration, so it "
            "cannot tell when to stop; validate on repetitions that are not calibrated on"
        )
    table = FrameTable.in_memory(recordings, model.front_end, pipeline.widths)
    table.require_fit(pipeline, source)
    targets = table.encoded_targets(pipeline, table.window_ends).values()
    ends = table.window_ends[np.any([is_known(values) for values in targets], axis=0)]
    if not len(ends):
        raise EmgzooError(
            f"{source}: has none of the {' or '.join(pipeline.targets)} that the model is "
            "calibrated on; give further repetitions of the same movements, with their targets"
        )
    ends = spread_evenly(ends, _MOST_WINDOWS)
    count = -(-len(ends) // _BATCH_SIZE)
    windows = Windows(table, pipeline, frame_outputs).to(model.device)
    return [windows.batch(ends[n::count]) for n in range(count)]


def tell_of_ignored_targets(model: Decoder, recordings: list[Recording], prompted: bool) -> None:
    used = {*model.target_names, "gesture"} if prompted else set(model.target_names)
    if ignored := [
        name for name in target_widths(map(vars, recordings), TARGETS) if name not in used
    ]:
        tell(
            f"Ignoring the recordings' {' and '.join(ignored)}: this model learns only "
            f"{' and '.join(model.target_names)}, unless targets or --learn names more."
        )


def refuse_spectra_of_an_envelope(model: Decoder, recording: Recording) -> None:
    front_end = model.front_end
    lowest = front_end.spectrum_band[0]
    if recording.kind == "envelope" and set(front_end.features) == {"spectrum"} and lowest > 0:
        raise EmgzooError(
            f"{recording.source}: is an envelope, which has next to nothing in the spectrum from "
            f"{lowest:g} Hz up that this model reads; give raw signal, or use metakernel-gesture"
        )
