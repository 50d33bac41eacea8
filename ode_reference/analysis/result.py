"""Everything that theory says about a model, in one result."""

import functools
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ode_reference.analysis.bifurcation import Branch, endemic_branch
from ode_reference.analysis.branching import Branching
from ode_reference.analysis.disease_free import ORBIT_STEPS
from ode_reference.analysis.environment import Environment, earlier
from ode_reference.analysis.equilibria import Equilibrium, endemic_equilibria
from ode_reference.analysis.formula import Formula, r0_formula
from ode_reference.analysis.generations import Generations
from ode_reference.analysis.sensitivity import by_differences, by_eigenvectors
from ode_reference.analysis.system import System
from ode_reference.arrays import Floats
from ode_reference.definition.model import Model
from ode_reference.definition.output_times import output_times
from ode_reference.definition.schedule import Schedule, control_table
from ode_reference.errors import InputError
from ode_reference.refusals import refuses_policy
from ode_reference.reports.report import Report, Result
from ode_reference.tables import over_time

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_log = logging.getLogger("malaria_abm")
_DEFAULT_POINTS, _START_POINTS = 51, 97
# Beyond these, a report leaves out what would take many minutes.
_MOST_COMPARTMENTS_IN_FULL, _MOST_COMPARTMENTS_FOR_A_BRANCH = 64, 600
_MOST_DIFFERENCES, _MOST_INFECTED_IN_SEASONS = 50_000, 24  # the first is parameters × compartments
# Where rates vary, each output time is a backward solution of its own.
_MOST_VARYING_POINTS, _MOST_PERIODS = 2_000, 1_000


@refuses_policy
def analyze(
    model: Model,
    *,
    control: Mapping[str, float] | None = None,
    schedule: Schedule | None = None,
    start: float = 0.0,
    until: float | None = None,
    points: int | None = None,
) -> "Analysis":
    """R0, equilibria and the chance of extinction, under constant controls if given.

    The schedule bears only on the chances of extinction, which are for an introduction at `start`.
    `until` and `points` set the times of `extinction_by_time`.
    """
    generations = Generations(System(model, control))
    times = output_times(model, until, _DEFAULT_POINTS if points is None else points, start)
    environment = Environment(model, control_table(model, schedule, control))
    if not environment.is_constant and len(times) > _MOST_VARYING_POINTS:
        raise InputError(f"points must be at most {_MOST_VARYING_POINTS:,} where rates vary in time")
    if environment.period and times[-1] - times[0] > _MOST_PERIODS * environment.period:
        raise InputError(f"until must be within {_MOST_PERIODS:,} periods of start")
    return Analysis(generations, Branching(environment), dict(control or {}), times)


class Analysis(Result):
    """Amounts are in the model's own units. The costlier parts are computed when first asked for.

    Attributes:
        model, control, start: what was analysed.
        regime: whether the rates are "constant", "periodic" or "limiting".
        r0: for periodic rates the Floquet threshold, and for limiting ones R0 at the limit.
        r0_holds_from: when the last change in the rates, such as a campaign, is over; 0 if there is none.
        r0_without_seasons: with each rate averaged over a period; None unless rates are periodic.
        type_reproduction_number: from human to human; infinite if the infection persists without them.
        disease_free: each compartment's amount; for periodic rates, at `start`.
    """

    def __init__(
        self, generations: Generations, branching: Branching, control: dict[str, float], times: Floats
    ) -> None:
        self._generations, self._branching, self._times = generations, branching, times
        self.model, self.control, self.start = generations.system.model, control, float(times[0])
        self.regime = generations.system.regime
        self.r0, self.r0_holds_from = generations.r0, generations.system.last_change
        self.r0_without_seasons = generations.r0_without_seasons if self.regime == "periodic" else None
        self.type_reproduction_number = generations.type_reproduction_number
        state = (
            branching.environment.states(times[:1])[:, 0] if self.regime == "periodic" else generations.steady
        )
        self.disease_free = dict(zip(self.model.compartment_names, state.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<Analysis of {self.model.name!r}: R0 = {self.r0:.5g}>"

    @functools.cached_property
    def r0_before(self) -> float | None:
        """R0 under the rates before t = 0. None unless they were steady then, and change later."""
        before = earlier(self._generations)
        return None if before is None else before.r0

    @functools.cached_property
    def formula(self) -> Formula | None:
        """R0 as `.text` and `.latex`, without seasons. None where no short closed form was found."""
        return r0_formula(self._generations)

    @functools.cached_property
    def sensitivity(self) -> dict[str, float]:
        """The percentage change in R0 for a 1% rise in each parameter, largest first."""
        return self._indices_at_once or by_differences(self._generations)

    @functools.cached_property
    def endemic(self) -> list[Equilibrium]:
        """The endemic equilibria, without seasons, each with `.state`, `.stable` and `.growth_rate`."""
        branch = None if "bifurcation" in self._left_out else self._branch
        known = None if branch is None else branch.states_near(self.model.values[branch.parameter])
        return endemic_equilibria(self._generations, known)

    @property
    def bifurcation(self) -> str | None:
        """The direction at R0 = 1, "forward" or "backward". None if no endemic state starts there."""
        return None if self._branch is None else self._branch.direction

    @property
    def fold_r0(self) -> float | None:
        """The R0 below 1 down to which an endemic state exists, if there is one."""
        return None if self._branch is None else self._branch.fold_r0

    @functools.cached_property
    def bifurcation_parameter(self) -> str | None:
        """What varies along the branch: the model's R0 parameter, or else the one that R0 follows most."""
        if self.model.r0_parameter:
            return self.model.r0_parameter
        moving = (
            name for name, index in sorted(self.sensitivity.items(), key=_rising_first) if abs(index) > 0
        )
        return next(moving, None)

    @functools.cached_property
    def extinction(self) -> dict[str, float]:
        """For each infected compartment, the chance that the line of one individual in it dies out."""
        [chances] = self._branching.extinction(self._times[:1])
        return dict(zip(self.model.infected, chances.tolist(), strict=True))

    def extinction_by_time(self) -> "pd.DataFrame":
        """The chance that the line of one individual, introduced at `start`, is over by each time."""
        return _by_time(self._times, self.model.infected, self._extinct_by)

    def extinction_by_start(self) -> "pd.DataFrame":
        """The chance that the line of one individual ever dies out, by the time of its introduction."""
        environment = self._branching.environment
        last = max(environment.period or self._times[-1], environment.controls.time[-1])
        starts = np.linspace(0, last, _START_POINTS)
        return _by_time(starts, self.model.infected, self._branching.extinction(starts))

    def disease_free_orbit(self) -> "pd.DataFrame":
        """The disease-free state over one period; a single row unless rates are periodic."""
        generations, names = self._generations, self.model.compartment_names
        if self.regime != "periodic":
            return _by_time(np.zeros(1), names, generations.steady[None])
        times, states = generations.orbit.edges, generations.orbit.at_edges
        even = np.searchsorted(times, np.linspace(times[0], times[-1], ORBIT_STEPS + 1)[::2])
        return _by_time(times[even] - times[0], names, states.T[even])

    def next_generation_matrix(self) -> "pd.DataFrame":
        """New infections in each row's compartment caused by one in each column's, without seasons."""
        import pandas as pd

        return pd.DataFrame(self._generations.matrix, index=self.model.infected, columns=self.model.infected)

    def branch(self) -> "pd.DataFrame":
        """The bifurcation diagram's points, in order along the endemic branch."""
        import pandas as pd

        if (branch := self._branch) is None:
            return pd.DataFrame(columns=["r0", "parameter value", "stable"])
        system = self._generations.system
        columns = {"r0": branch.r0, "parameter value": branch.values, "stable": branch.stable}
        for index in np.union1d(system.infected, system.uninfected):
            columns[f"amount in {self.model.compartment_names[index]}"] = branch.states[:, index]
        return pd.DataFrame(columns)

    def report(self) -> Report:
        from ode_reference.analysis.report import make_report

        return make_report(self)

    def summary(self) -> "pd.DataFrame":
        """The headline numbers, a row for each."""
        import pandas as pd

        rows = {
            "R0": self.r0,
            "R0 before the rates change": self.r0_before,
            "R0 holds from time": self.r0_holds_from or None,
            "R0 without seasons": self.r0_without_seasons,
            "type reproduction number, human to human": self.type_reproduction_number,
            "R0 at the fold": None if "bifurcation" in self._left_out else self.fold_r0,
        }
        rows |= {f"chance of extinction from one {name}": chance for name, chance in self.extinction.items()}
        return pd.DataFrame(
            [row for row in rows.items() if row[1] is not None], columns=["quantity", "value"]
        )

    def plot(self) -> "Figure":
        """The tornado plot, the bifurcation diagram and the chances of extinction."""
        from ode_reference.analysis.plots import plot_analysis

        return plot_analysis(self)

    @property
    def scheduled(self) -> bool:
        """Whether the chances of extinction are under other controls than R0 is."""
        return bool((self._branching.environment.controls.values != self._generations.system.controls).any())

    @property
    def varies_in_time(self) -> bool:
        """Whether the chance of extinction depends on the time of introduction."""
        return not self._branching.environment.is_constant

    @functools.cached_property
    def _left_out(self) -> list[str]:
        """What only its own attribute computes, and no report, summary or figure."""
        model = self.model
        if len(model.compartments) <= _MOST_COMPARTMENTS_IN_FULL:
            return []
        many = len(model.parameters) * len(model.compartments) > _MOST_DIFFERENCES
        seasons = self.regime == "periodic" and len(model.infected) > _MOST_INFECTED_IN_SEASONS
        indices = (many or seasons) and self._indices_at_once is None
        branch = len(model.compartments) > _MOST_COMPARTMENTS_FOR_A_BRANCH or (
            indices and not model.r0_parameter
        )
        return ["sensitivity"] * indices + ["bifurcation"] * branch

    @functools.cached_property
    def _indices_at_once(self) -> dict[str, float] | None:
        return by_eigenvectors(self._generations) if self._generations.system.is_large else None

    @functools.cached_property
    def _extinct_by(self) -> Floats:
        return self._branching.extinction_by(self.start, self._times)

    @functools.cached_property
    def _branch(self) -> Branch | None:
        name = self.bifurcation_parameter
        if "bifurcation" in self._left_out:
            _log.info("Following the endemic branch of so large a model may take many minutes.")
        return None if name is None else endemic_branch(self._generations, name)


def _rising_first(entry: tuple[str, float]) -> tuple[bool, float]:
    return entry[1] <= 0, -abs(entry[1])


def _by_time(times: Floats, names: tuple[str, ...], values: Floats) -> "pd.DataFrame":
    return over_time(times, dict(zip(names, values.T, strict=True)))
