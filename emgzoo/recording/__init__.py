"""What goes into a model and what comes out."""

from emgzoo.recording.prediction import Prediction
from emgzoo.recording.recording import Recording, as_recordings, by_subject

__all__ = ["Prediction", "Recording", "as_recordings", "by_subject"]
