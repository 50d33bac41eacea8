"""The whole search: sweep, see where the schedule falls short of Pontryagin's condition, add knots there."""

import numpy as np

from ode_reference.control.descent import descend
from ode_reference.control.hamiltonian import update
from ode_reference.control.knots import first_knots, refined
from ode_reference.control.problem import Iterate, Problem, Trial

_MOST_ROUNDS, _MOST_KNOTS, _MOST_SWEEPS_A_ROUND = 30, 1000, 300


def search(problem: Problem, tolerance: float) -> tuple[Iterate, float]:
    iterate = problem.backward(_best_constant(problem))
    enough = 1e-3 * abs(iterate.trial.cost)
    for _ in range(_MOST_ROUNDS):
        iterate, settled = descend(problem, iterate, enough, _MOST_SWEEPS_A_ROUND)
        trial, sweep = iterate.trial, iterate.sweep
        best, gaps = update(problem, iterate)
        errors = np.add.reduceat(
            gaps * sweep.weight, np.searchsorted(sweep.time, trial.knots[:-1], side="right")
        )
        residual = errors.sum() / abs(trial.cost)
        errors[-1] = max(errors[-1], gaps[-1] * (trial.knots[-1] - trial.knots[-2]) / 5)
        allowed = tolerance * abs(trial.cost)
        if errors.sum() <= allowed or len(trial.knots) > _MOST_KNOTS:
            break
        if enough > 0.2 * errors.sum():
            enough = 0.05 * max(errors.sum(), allowed)
            continue
        aim = max(0.5 * allowed, errors.sum() / 100)
        knots = refined(trial.knots, errors, aim)
        enough = 0.1 * aim
        iterate = problem.backward(problem.forward(knots, trial.table.at(knots)[problem.used], knots))
    return iterate, residual


def _best_constant(problem: Problem) -> Trial:
    knots = first_knots(problem.until)
    trials = []
    for share in (0.0, 0.4, 1.0):
        level = np.minimum(problem.low + share * (problem.high - problem.low), problem.high)
        trials.append(problem.attempt(knots, np.repeat(level[:, None], len(knots), axis=1), knots))
    if not any(trials):
        raise problem.obstacle
    return min(filter(None, trials), key=lambda trial: trial.cost)
