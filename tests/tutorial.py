"""Write the tutorial's notebook and pictures from docs/tutorial.md: python -m tests.tutorial"""

import base64
import re
import tempfile

import nbformat
from nbclient import NotebookClient

from tests.helpers import ROOT

DOCS = ROOT / "docs"
NOTEBOOK = DOCS / "tutorial.ipynb"


def notebook():
    """It has no outputs, and so no pictures: running it draws them."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    page = re.sub(r"!\[.*\n| The same steps are in a \[notebook\]\S*", "", page)
    parts = re.split(r"```python\n(.*?)```", page, flags=re.DOTALL)
    kinds = (nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell)
    cells = [kinds[n % 2](part.strip(), id=f"cell-{n}") for n, part in enumerate(parts)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def outputs_of(book, folder):
    NotebookClient(book, timeout=300, resources={"metadata": {"path": str(folder)}}).execute()
    return [output for cell in book.cells for output in cell.get("outputs", ())]


def pictures(outputs):
    shown = (output.get("data", {}).get("image/png") for output in outputs)
    return [base64.b64decode(png) for png in shown if png]


if __name__ == "__main__":
    nbformat.write(notebook(), NOTEBOOK)
    with tempfile.TemporaryDirectory() as folder:
        for number, png in enumerate(pictures(outputs_of(notebook(), folder)), 1):
            (DOCS / f"tutorial-{number}.png").write_bytes(png)
