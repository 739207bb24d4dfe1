"""A model in a few words: what it decodes, and for whom."""

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.errors import first_few, printable
from emgzoo.storage.provenance import Calibration, Provenance


def _calibrated_for(calibration: Calibration) -> str:
    if subjects := calibration.get("subjects"):
        return f"for subject {first_few(subjects, 3)}"
    sources = [source for source in calibration.get("sources", ()) if source != "recording"]
    return f"on {first_few(sources, 1)}" if sources else "for an unnamed person"


def counted_people(count: int) -> str:
    return f"{count} {'person' if count == 1 else 'people'}"


def describe_model(provenance: Provenance, pipeline: Pipeline | None, can_decode: bool) -> str:
    people = len(provenance.get("training", {}).get("subjects", ()))
    trained = f"trained on {counted_people(people)}" if people else "trained"
    if pipeline is None:
        return "untrained"
    if not pipeline.targets:
        return f"{trained} without labels; needs finetune"
    if not can_decode:
        return f"{', '.join(pipeline.targets)}; {trained}; needs finetune"
    if "calibration" not in provenance:
        return printable(f"{pipeline}; {trained}, and not calibrated")
    state = f"calibrated {_calibrated_for(provenance['calibration'])}"
    if adaptation := provenance.get("adaptation"):
        state += f", adapted to session {adaptation['sessions']}"
    return printable(f"{pipeline}; {state}")
