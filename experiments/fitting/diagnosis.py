"""Reasons to distrust a fit, as sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from experiments.fitting.intervals import Profile, freedom
from experiments.fitting.search import Optimum, Problem

_NO_EFFECT = 1e-4  # standard deviations of the data for a factor of e in the value
_WIDE = np.log(4.0)  # an interval whose ends are this far apart, in logarithms
_INFLATED = 5.0  # a standard error this many times what it would be with the other values known
_ALIKE = 0.95
_SURPRISING = 0.001


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def identifiability(problem: Problem, optimum: Optimum, profile: Profile) -> tuple[dict[str, str], list[str]]:
    """A short remark for each unknown that the data leave unsettled, and warnings that explain them."""
    unknowns = problem.curves.unknowns
    names = np.array(unknowns.names)
    effect, errors = np.linalg.norm(optimum.information, axis=0), np.linalg.norm(optimum.root, axis=1)
    widths = np.where(np.isnan(profile.ends[:, 0]), 4 * errors, np.diff(profile.ends)[:, 0])
    idle = (effect < _NO_EFFECT) & profile.open.all(axis=1)
    loose = (profile.open.any(axis=1) | (widths > _WIDE)) & (errors * effect > _INFLATED)
    correlation = np.abs(optimum.root @ optimum.root.T / np.outer(errors, errors))
    tangled = loose | (correlation[loose] > _ALIKE).any(axis=0)
    remarks, warnings = {}, []
    if idle.any():
        remarks |= dict.fromkeys(names[idle].tolist(), "no effect")
        warnings.append(
            f"the fit does not depend on {listed(names[idle].tolist())}, so the data say nothing of it"
        )
    if tangled.sum() > 1:
        remarks |= dict.fromkeys(names[tangled].tolist(), "not identifiable")
        warnings.append(
            f"the data cannot tell {listed(names[tangled].tolist())} apart: a change in one is made up for by "
            "the rest, so they are not identifiable one by one. Fix some of them, or observe more"
        )
    for index, name in enumerate(unknowns.names):
        sides = (
            ("lower", unknowns.low[index], problem.low[index]),
            ("upper", unknowns.high[index], problem.high[index]),
        )
        for (side, value, coordinate), is_open in zip(sides, profile.open[index], strict=True):
            if abs(optimum.point[index] - coordinate) < 1e-4 and not idle[index]:
                remarks[name] = ", ".join(filter(None, [remarks.get(name), f"at {side} bound"]))
                warnings.append(f"{name} is at its {side} bound, {value:g}; the bound sets it, not the data")
                break
            if is_open and name not in remarks and profile.open[index].any():
                remarks[name] = "interval reaches a bound"
        if remarks.get(name) == "interval reaches a bound":
            limit = (
                "either bound"
                if profile.open[index].all()
                else f"its {sides[profile.open[index].argmax()][0]} bound"
            )
            warnings.append(f"the data do not rule out {name} at {limit}, where its interval is cut off")
    return remarks, warnings


def misfit(problem: Problem, optimum: Optimum) -> Iterator[str]:
    """Where the data break the assumptions that the intervals rest on."""
    likelihood, degrees = problem.likelihood, freedom(problem, optimum)
    if likelihood.spread_name and degrees.sum() < 0.99:
        yield "there are no more observations than free values, so the noise is unknown and there are no intervals"
        return
    columns = zip(problem.curves.series, problem.parts, optimum.spreads, degrees, strict=True)
    for series, part, spread, spare in columns:
        mean = optimum.mean[part]
        residuals = likelihood.residuals(series.observed, mean, spread)
        if (squares := residuals @ residuals) < 0.1 * spare or spare < 1:  # the data are the curve itself
            continue
        if (
            likelihood.spread_name is None
            and special.chdtrc(spare, squares) < _SURPRISING
            and squares > 1.5 * spare
        ):
            yield (
                f"{series.column!r} varies {squares / spare:.3g} times as much about the fit as Poisson counts "
                "would, so the intervals are too narrow; try --likelihood negative-binomial"
            )
        if likelihood.name == "least-squares" and _noise_grows(mean, residuals):
            yield (
                f"the errors of {series.column!r} grow with its size, which least squares does not allow for, "
                "so the intervals may be too narrow; for counts, try --likelihood negative-binomial"
            )
        centred = residuals - residuals.mean()
        correlation = centred[1:] @ centred[:-1] / (centred @ centred + 1e-300)
        if correlation * np.sqrt(len(mean)) > -special.ndtri(_SURPRISING):
            yield (
                f"the errors of {series.column!r} come in runs (correlation {correlation:.2f} from one row to "
                "the next): the model misses a pattern or chance moved the epidemic, and the intervals are too narrow"
            )


def _noise_grows(mean: np.ndarray, residuals: np.ndarray) -> bool:
    """Goldfeld and Quandt's test, on the thirds with the smallest and the largest means."""
    if (third := len(mean) // 3) < 4:
        return False
    squares = residuals[np.argsort(mean)] ** 2
    ratio = squares[-third:].sum() / (squares[:third].sum() + 1e-300)
    return bool(ratio > 4 and special.fdtrc(third, third, ratio) < _SURPRISING)
