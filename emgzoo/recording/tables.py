"""pandas is optional, so every DataFrame is made here."""

from collections.abc import Sequence
from typing import Any

from emgzoo.errors import import_extra


def data_frame(columns: Sequence[tuple[str, Any]]) -> Any:
    """Two columns may share a title, as two joints of a file may share a name."""
    pandas = import_extra("pandas", "pandas")
    frame = pandas.DataFrame({number: values for number, (_, values) in enumerate(columns)})
    frame.columns = [title for title, _ in columns]
    return frame
