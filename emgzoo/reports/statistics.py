"""The papers' tests over subjects. Scores are arrays of (subjects, methods)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from emgzoo.storage.tables import Table

CORRECTIONS = ("holm", "bonferroni", "none")
ALPHA = 0.05


def corrected(p_values: Sequence[float], correction: str) -> np.ndarray:
    p = np.array(p_values, float)
    if correction == "bonferroni":
        p *= len(p)
    elif correction == "holm":
        order = np.argsort(p)
        p[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(p, 1.0)


def _varies(values: np.ndarray) -> bool:
    return bool(values.std(ddof=1) > 1e-12)


def confidence_interval(values: np.ndarray) -> tuple[float, float]:
    """The 95% t interval of the mean."""
    if not _varies(values):  # scipy would warn, and give NaN for zeros
        return float(values.mean()), float(values.mean())
    low, high = stats.ttest_1samp(values, 0).confidence_interval(1 - ALPHA)
    return float(low), float(high)


@dataclass(frozen=True)
class Pair:
    difference: float
    interval: tuple[float, float]
    cohen_dz: float | None  # None where every subject differs alike
    rank_biserial: float
    wilcoxon_p: float
    t_p: float


def compare_pair(first: np.ndarray, second: np.ndarray) -> Pair:
    """Two-sided. Without correction, the t test is the LSD test that follows an ANOVA."""
    differences = first - second
    moved = differences[differences != 0]
    if not len(moved):
        return Pair(0.0, (0.0, 0.0), None, 0.0, 1.0, 1.0)
    ranks, varies = stats.rankdata(np.abs(moved)), _varies(differences)
    return Pair(
        float(differences.mean()),
        confidence_interval(differences),
        float(differences.mean() / differences.std(ddof=1)) if varies else None,
        float((ranks * np.sign(moved)).sum() / ranks.sum()),
        float(stats.wilcoxon(moved).pvalue),
        float(stats.ttest_rel(first, second).pvalue) if varies else 0.0,
    )


@dataclass(frozen=True)
class Anova:
    f: float
    freedom: tuple[int, int]
    p: float
    corrected_p: float  # Greenhouse-Geisser, which does not presume sphericity
    partial_eta_squared: float


def repeated_measures_anova(scores: np.ndarray) -> Anova | None:
    """None where nothing varies beyond subject and method."""
    subjects, methods = scores.shape
    effects = scores.mean(axis=0) - scores.mean()
    residuals = scores - scores.mean(axis=1, keepdims=True) - effects
    between, error = subjects * (effects**2).sum(), (residuals**2).sum()
    if error < 1e-20:
        return None
    freedom = (methods - 1, (methods - 1) * (subjects - 1))
    f = (between / freedom[0]) / (error / freedom[1])
    epsilon = error**2 / ((methods - 1) * ((residuals.T @ residuals) ** 2).sum())
    p, corrected_p = (float(stats.f.sf(f, e * freedom[0], e * freedom[1])) for e in (1, epsilon))
    return Anova(float(f), freedom, p, corrected_p, float(between / (between + error)))


def subjects_needed(comparisons: int, correction: str) -> int:
    """The fewest with which Wilcoxon's test can reach ALPHA, even if all of them agree."""
    factor = 1 if correction == "none" else comparisons
    return int(np.log2(2 * factor / ALPHA)) + 1


@dataclass(frozen=True)
class Analysis:
    findings: list[str]
    means: Table | None = None
    pairs: Table | None = None


def _overall(scores: np.ndarray) -> list[str]:
    subjects, methods = scores.shape
    findings = []
    if methods > 2 and np.ptp(scores, axis=1).any():
        test = stats.friedmanchisquare(*scores.T)
        findings.append(
            f"Friedman: chi-squared({methods - 1}) = {test.statistic:.2f}, p = {test.pvalue:.2g}, "
            f"Kendall's W = {test.statistic / (subjects * (methods - 1)):.2f}."
        )
    if anova := repeated_measures_anova(scores):
        findings.append(
            f"Repeated-measures ANOVA: F{anova.freedom} = {anova.f:.2f}, p = {anova.p:.2g} "
            f"(Greenhouse-Geisser {anova.corrected_p:.2g}), "
            f"partial eta squared = {anova.partial_eta_squared:.2f}."
        )
    return findings


def analyse(
    by_method: Mapping[str, Mapping[str, float]],
    correction: str = "holm",
    reference: str | None = None,
) -> Analysis:
    """Compare methods on the subjects that they all have: each pair, or each with `reference`."""
    methods = list(by_method)
    everyone = dict.fromkeys(subject for scores in by_method.values() for subject in scores)
    shared = [s for s in everyone if all(s in scores for scores in by_method.values())]
    if len(methods) < 2:
        return Analysis([])
    if len(shared) < 2:
        return Analysis([f"Too few subjects to conclude anything: {len(shared)} in all methods."])
    scores = np.array([[by_method[method][subject] for method in methods] for subject in shared])
    columns = dict(zip(methods, scores.T, strict=True))
    named = list(combinations(methods, 2))
    if reference in methods:
        named = [(method, str(reference)) for method in methods if method != reference]
    findings = _overall(scores)
    if len(shared) < (needed := subjects_needed(len(named), correction)):
        findings.insert(
            0,
            f"Too few subjects to conclude anything from Wilcoxon's test: there are {len(shared)}, "
            f"and with {len(named)} comparison{'s' * (len(named) != 1)} it needs {needed} "
            f"to reach p < {ALPHA}. "
            "The t tests presume normal differences, which so few cannot show.",
        )
    if len(shared) < len(everyone):
        findings.append(f"{len(everyone) - len(shared)} subjects lack a method, and are left out.")
    pairs = [compare_pair(columns[a], columns[b]) for a, b in named]
    wilcoxon = corrected([pair.wilcoxon_p for pair in pairs], correction).tolist()
    paired_t = corrected([pair.t_p for pair in pairs], correction).tolist()
    rows = [
        [f"{a} vs {b}", p.difference, *p.interval, p.cohen_dz, p.rank_biserial, w, t, p.t_p]
        for (a, b), p, w, t in zip(named, pairs, wilcoxon, paired_t, strict=True)
    ]
    titles = ["Pair", "Difference", "95% from", "to", "Cohen's dz", "Rank-biserial"]
    titles += [f"Wilcoxon p ({correction})", f"Paired t p ({correction})", "LSD p"]
    means = [[m, x.mean(), x.std(ddof=1), *confidence_interval(x)] for m, x in columns.items()]
    return Analysis(
        findings, Table(["Method", "Mean", "SD", "95% from", "to"], means), Table(titles, rows)
    )
