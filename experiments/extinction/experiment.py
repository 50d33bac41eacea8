"""The chance that an introduced infection dies out: runs beside the branching process."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from abm.ensemble.execution import settle_seed
from abm.pool_detection import WHERE_POSSIBLE
from experiments.common import introduction, stopping
from experiments.common.introduction import OWN, at_r0, checked_r0, one_or_several
from experiments.common.outbreaks import RunOptions, outbreak_scenario
from experiments.extinction.curve_point import Introduction, measure
from experiments.extinction.result import ExtinctionCurve
from ode_reference import limits
from ode_reference.analysis.branching import Branching
from ode_reference.analysis.environment import Environment
from ode_reference.definition.model import Model
from ode_reference.definition.output_times import check_time
from ode_reference.definition.policy import Policy
from ode_reference.definition.rules import rules_of
from ode_reference.definition.schedule import Schedule, control_table
from ode_reference.errors import InputError, non_negative, positive, whole

_GRID = (0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2, 1.3, 1.5, 2.0)
_RUNS, _AGENT_RUNS, _MOST_RUNS_FOR_PRECISION = 10_000, 100, 10_000_000
_MONTHS = 12


def extinction(
    model: Model,
    *,
    r0: float | str | Sequence[float | str] | None = None,
    size: float | Sequence[float] | None = None,
    introduce: Mapping[str, int] | None = None,
    start: float | Sequence[float] | None = None,
    threshold: int | None = None,
    until: float | None = None,
    control: Mapping[str, float] | None = None,
    schedule: Schedule | None = None,
    policy: Policy | None = None,
    runs: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    engine: str = "exact",
    **options: Any,
) -> ExtinctionCurve:
    """Infect a disease-free population, and run until the infection is extinct or established.

    There is a point for every combination of `r0`, `size` and `start`.

    r0: values without controls, or "own" for the model as it is. Default: a grid around 1.
    introduce: individuals for each infected compartment. Default: one infectious human.
    start: times of introduction. Default: 0, and for a periodic model also each month at the largest R0.
    threshold: the infected humans at which a run is established. The default suits the population.
    until: the time at which a run is left undecided.
    policy: first reviewed at the introduction. The theory does not hold under one, and is NaN.
    runs: at each point; by default 10,000, or 100 of agents. With `precision`, the most.
    precision: run until each 95% interval is no wider than twice this.
    options: the engine's. The agents use a pool where they can, unless `pool=False`.
    """
    infectious = introduction.infectious_human(model)
    introduce = introduction.checked_introduction(model, {infectious: 1} if introduce is None else introduce)
    targets = one_or_several("r0", (_GRID if model.r0_parameter else OWN) if r0 is None else r0, checked_r0)
    sizes = one_or_several("size", model.size if size is None else size, positive)
    starts = one_or_several("start", 0.0 if start is None else start, non_negative)
    check_time(max(starts))
    introduction.check_ensembles(len(targets) * len(sizes) * len(starts))
    if threshold is not None:
        threshold = whole("threshold", threshold, 1, limits.INDIVIDUALS)
    runs = _most_runs(runs, precision, engine)
    if engine == "agents":
        options.setdefault("pool", WHERE_POSSIBLE)
    sampling = RunOptions(runs, settle_seed(seed), workers, engine, options, precision)

    controls, theories = control_table(model, schedule, control), {}
    if policy is not None:
        rules_of(policy, model, controls)
    for target in targets:
        value, adjusted = at_r0(model, target)
        theories[value] = Branching(Environment(adjusted, controls))
    largest, period = max(theories), theories[max(theories)].environment.period
    months = [period * month / _MONTHS for month in range(_MONTHS)] if period and start is None else []
    until = stopping.time_limit([each.environment for each in theories.values()], max(starts), until, policy)
    curve = [(value, each, time) for each, time, value in itertools.product(sizes, starts, theories)]
    monthly = [(largest, each, time) for each, time in itertools.product(sizes, months)]

    humans = sum(count for name, count in introduce.items() if name in model.humans)
    choose = stopping.DefaultThreshold(model).at if threshold is None else lambda *_: threshold
    thresholds: dict[float, int] = {}  # each size keeps that of its first point
    introductions = {}
    for value, each, time in dict.fromkeys(curve + monthly):
        environment = theories[value].environment
        counts = introduction.disease_free_counts(environment, time, each)
        initial = introduction.introduced(environment.model, counts, introduce, each)
        population = introduction.human_population(environment.model, counts)
        stop_at = thresholds.setdefault(each, choose(each, population, humans))
        _check_threshold(stop_at, each, population, humans)
        times = [time, until + time if months else until]  # every month gets as long as the first
        scenario = outbreak_scenario(environment, each, initial, times, stop_at, policy)
        introductions[value, each, time] = Introduction(value, theories[value], scenario)
    if threshold is not None and policy is None:
        _warn_if_out_of_reach(theories, infectious, threshold, min(sizes))
    points = {key: measure(each, sampling) for key, each in introductions.items()}
    return ExtinctionCurve(
        model, [points[key] for key in curve], [points[key] for key in monthly], introduce, until, sampling
    )


def _most_runs(runs: int | None, precision: float | None, engine: str) -> int:
    if precision is not None and positive("precision", precision) >= 0.5:
        raise InputError(f"precision is half the width of an interval, so below 0.5, but is {precision:g}")
    if runs is not None:
        return whole("runs", runs, 1)
    if precision is not None:
        return _MOST_RUNS_FOR_PRECISION
    return _AGENT_RUNS if str(engine).startswith("agents") else _RUNS


def _check_threshold(threshold: int, size: float, population: float | None, introduced: int) -> None:
    if population is not None and threshold > population:
        raise InputError(
            f"the threshold, {threshold:,} infected humans, is above the population: "
            f"at size {size:g} there are {population:,.0f} humans"
        )
    if threshold <= introduced:
        raise InputError(f"the threshold ({threshold:,}) must be above the {introduced:,} humans introduced")


def _warn_if_out_of_reach(
    theories: Mapping[float, Branching], infectious: str, threshold: int, size: float
) -> None:
    """Runs that level off below the threshold last until the time limit, so say it before they start."""
    for value, branching in sorted(theories.items(), reverse=True):
        if branching.environment.late.r0 > 1.02:  # nearer 1, the ODE is too slow to show its peak
            peak = size * stopping.outbreak_peak(branching.environment, infectious)
            if peak < threshold:
                warnings.warn(
                    f"at R0 = {value:.4g} and size {size:g} the ODE's outbreak peaks at {peak:,.0f} "
                    f"infected humans, below the threshold of {threshold:,}; runs may be long and undecided",
                    stacklevel=3,
                )
                return
