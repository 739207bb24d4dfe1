"""Draw the README's calibration curve from docs/results.md: python -m tests.readme_curve"""

from emgzoo.plots.scores import curve_figure
from emgzoo.plots.style import to_png
from tests.helpers import ROOT

BUDGETS = (1, 2, 7)


def curves():
    text = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    table = text[text.index("| Model | DB1, 1 repetition | DB1, 2 | DB1, 7 |") :].split("\n\n")[0]
    rows = [[cell.strip(" `*") for cell in line.split("|")[1:5]] for line in table.splitlines()[2:]]
    return {
        name.lower(): list(zip(BUDGETS, map(float, scores), strict=True))
        for name, *scores in rows
        if name != "Ridge"  # so far below the others that it would squeeze them together
    }


if __name__ == "__main__":
    axes = "calibration repetitions (about 100 s of recording each)", "r on four new people"
    (ROOT / "docs/calibration-curve.png").write_bytes(to_png(curve_figure(curves(), {}, *axes), 90))
