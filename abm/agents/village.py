"""The Mesa model: one run, with an agent for each individual."""

import copy
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np

import ode_reference
from abm.agents.agent_sets import LazyAgentSets
from abm.agents.batch_run import SeedKeeper
from abm.agents.blueprint import Blueprint
from abm.agents.direct_method import DirectMethod
from abm.agents.individuals import Human, Mosquito
from abm.agents.inhabitants import Inhabitants
from abm.agents.monitor import Monitor, MonitorByTerms
from abm.agents.reviews import Reviews
from abm.agents.rounds import Rounds
from abm.ensemble.execution import settle_seed
from abm.hazards.cost import StatelessCost
from abm.scenario import make_scenario
from abm.state import initial_state
from ode_reference.definition.model import Model
from ode_reference.definition.policy import Policy
from ode_reference.definition.policy_inputs import policy_inputs
from ode_reference.definition.schedule import Schedule
from ode_reference.errors import InputError, unknown, whole

if TYPE_CHECKING:
    from abm.agents.histories.result import Histories


class Village(LazyAgentSets):
    """One stochastic run of a model, with an agent for each individual.

    Events happen in continuous time. A step goes on to the next output time, and collects the counts.
    The options are those of `abm.simulate`, and with the same seed this is its run number `run`.

    Args:
        model: a Model, a built-in model's name, or a model file.
        policy: a Policy, an example's name, or a policy file. The village makes its own reviews.
        biting_cv: the coefficient of variation of humans' attractiveness, which is gamma with mean 1.
        dwell: for each transition named, "fixed" or the shape of a gamma dwell time.
        human, mosquito: the classes of the agents.
        pool: count the mosquitoes that were never infected, and make one an agent only when it is infected.
        tolerance: if given, advance by leaps, as the engine "agents-tau" does.
        rng: the seed, under Mesa's name for it. `seed=` is the same.
        kwargs: parameters, initial amounts, constant controls and the policy's parameters, by name.
            They are set before `r0`.
    """

    __signature__ = SeedKeeper()

    def __init__(
        self,
        model: Model | str | os.PathLike[str] | Blueprint = "drc",
        *,
        r0: float | None = None,
        schedule: Schedule | None = None,
        control: Mapping[str, float] | None = None,
        policy: Policy | str | os.PathLike[str] | None = None,
        size: float | None = None,
        until: float | None = None,
        points: int | None = None,
        start: float = 0.0,
        biting_cv: float | None = None,
        dwell: Mapping[str, float | str] | None = None,
        human: type[Human] = Human,
        mosquito: type[Mosquito] = Mosquito,
        pool: bool = False,
        tolerance: float | None = None,
        keep_histories: bool = False,
        rng: int | None = None,
        run: int = 0,
        **kwargs: Any,
    ) -> None:
        # Were `seed` in the signature, batch_run would overwrite the user's seeds; see SeedKeeper.
        seed = kwargs.pop("seed", None)
        kwargs.pop("scenario", None)  # Mesa 3.5's SolaraViz passes an empty one of its own
        if seed is not None and rng is not None:
            raise InputError("seed and rng are two names for one thing; give only one")
        self.seed = settle_seed(rng if seed is None else seed)
        self._run = whole("run", run, 0)
        super().__init__(rng=self.seed + (self._run << 64))
        if isinstance(model, Blueprint):  # the engines share one among their runs
            self._blueprint = model
        else:
            table = model if isinstance(model, Model) else ode_reference.load(model)
            if not isinstance(pool, bool) and "pool" in (*table.values, *table.control_names):
                kwargs["pool"], pool = pool, False  # the model has that name too
            table, control, rules = _adjusted(table, kwargs, r0, control, policy)
            scenario = make_scenario(
                table,
                schedule=schedule,
                control=control,
                policy=rules,
                size=size,
                until=until,
                points=points,
                start=start,
            )
            self._blueprint = Blueprint(
                scenario, biting_cv, dwell, human, mosquito, tolerance, keep_histories, pool
            )
        self._listed = self._blueprint.own_classes  # they may rely on anything that Mesa does
        self._inhabitants = Inhabitants(self, self._blueprint)
        self._inhabitants.found()
        self._before_rounds = self._blueprint.before_rounds
        self._begin()
        self.datacollector = mesa.DataCollector(self._reporters())
        self.datacollector.collect(self)

    @property
    def table(self) -> Model:
        """The model that the agents follow."""
        return self._blueprint.scenario.model

    @property
    def clock(self) -> float:
        """The time in the model's unit. Mesa's own `time` counts steps."""
        return self._inhabitants.time

    @property
    def counts(self) -> dict[str, int]:
        """How many agents each compartment holds, or how many members if it is a pool."""
        self._inhabitants.reveal_pools()
        return dict(zip(self.table.compartment_names, self._inhabitants.counts(), strict=True))

    @property
    def events(self) -> dict[str, int]:
        """How often each transition has fired."""
        self._inhabitants.reveal_pools()
        return dict(zip(self.table.transition_names, self._inhabitants.events, strict=True))

    @property
    def controls_in_force(self) -> dict[str, float]:
        """Each control's value now: from a policy's last review, or else the schedule's."""
        levels = self._inhabitants.blueprint.scenario.controls.at(self.clock).tolist()
        return dict(zip(self.table.control_names, levels, strict=True))

    @property
    def cost(self) -> float:
        """The cost up to the latest step, in the model's own units. At the end it includes `final`."""
        (since, cost), scenario = self._begun, self._blueprint.scenario
        if self._reviews:
            stateless = self._reviews.stateless_cost(StatelessCost(self._reviews.run.scenario))[0]
        else:
            [stateless] = np.diff(StatelessCost(scenario).until(np.array([since, self.clock]))[0])
        if self.table.final and (self._monitor.stopped or self.clock == scenario.times[-1]):
            cost += float(scenario.final_cost(np.array(self._inhabitants.counts())))
        return cost + self._monitor.cost + float(stateless)

    @property
    def extinction_time(self) -> float:
        """Since when nobody has been infected; NaN if somebody is."""
        return self._monitor.extinction_time

    def step(self) -> None:
        """Go on to the next output time. A step from the last one only sets `running` to False."""
        # Mesa 3.3's batch_run drops what the last step collects, so the last step collects nothing.
        if self.clock >= self._pause or self._monitor.stopped:
            self.running = False
            return
        if self._blueprint.steps:
            self.agents.do(_step_if_alive)
        self._advance()

    def histories(self) -> "Histories":
        """What has happened so far to every agent, living or dead. Needs `keep_histories=True`."""
        from abm.agents.histories.result import Histories
        from abm.agents.histories.tables import record_of

        if self._inhabitants.event_log is None:
            raise InputError("the histories were not kept; make the Village with keep_histories=True")
        record = record_of(self._inhabitants.event_log, self.table, self._run)
        return Histories([record], self._blueprint.scenario, end=self.clock, seed=self.seed)

    def _begin(self) -> None:
        """Get ready to go on from now. A snapshot holds none of this, since its blueprint may change."""
        self._begun = self.clock, 0.0  # the time, and the cost by then
        self._monitor = (MonitorByTerms if self._blueprint.large else Monitor)(self._inhabitants)
        self._pause = self._blueprint.scenario.times[-1]
        scenario, run = self._blueprint.scenario, self._blueprint.reviewed
        if run is None and scenario.policy:
            run = initial_state(scenario, self.seed, self._run, 1)
        self._reviews = None if run is None else Reviews(self._inhabitants, run)
        self._method: Any = None if self._reviews else self._new_method()
        self._rounds = Rounds(self._inhabitants, self._before_rounds)
        self._meet_rounds()
        self._review()

    def _new_method(self) -> Any:
        if self._blueprint.tolerance is None:
            return DirectMethod(self._inhabitants, self._monitor)
        from abm.agents.tau_leaping import TauLeaping  # which imports numba

        return TauLeaping(self._inhabitants, self._monitor, self._blueprint.tolerance)

    def _review(self) -> None:
        """Make a review that is due. The agents then follow a blueprint that lasts until the next."""
        if self._reviews is None:
            return
        if self._reviews.due and not self._monitor.stopped:
            self._reviews.make()
        elif self._method:
            return
        self._inhabitants.blueprint = acting = copy.copy(self._blueprint)
        acting.scenario = self._reviews.in_force(self._blueprint.scenario)
        if self._inhabitants.event_log:
            self._inhabitants.event_log.controls = acting.scenario.controls
        self._method = self._new_method()

    def _meet_rounds(self) -> None:
        """The stopping rules are asked only after all the rounds of one instant."""
        if self._rounds.due:
            self._rounds.meet()
            if self._method:
                self._method.take_counts()
            self._monitor.stopped = False
            self._monitor.look()
        self._before_rounds = False

    def _advance(self) -> None:
        """Go on to the next output time, or to the pause that an engine has set before it."""
        times = self._blueprint.scenario.times
        output = float(times[times.searchsorted(self.clock, side="right")])
        while self.clock < min(output, self._pause) and not self._monitor.stopped:
            ahead = min(
                self._pause, self._rounds.next_time, self._reviews.next_time if self._reviews else math.inf
            )
            self._method.advance(min(output, ahead), ahead)
            self._before_rounds = self._rounds.due
            if not self._monitor.stopped:
                self._meet_rounds()
                self._review()
        if output <= self._pause:
            self.datacollector.collect(self)

    def _reporters(self) -> dict[str, Any]:
        policy = self._blueprint.scenario.policy
        # A function with its arguments in a list: Mesa 3.4.1 and 3.4.2 call a partial one with none.
        counts = {group.name: [len, [group]] for group in self._inhabitants.groups}
        ruled = {
            name: [_held, [self, self.table.control_names.index(name)]]
            for name in (policy.controls if policy else ())
        }
        return {"t" if "time" in counts | ruled else "time": "clock"} | counts | ruled


def _held(village: Village, place: int) -> float:
    """A control that a policy sets, which is the same in every row of the table in force."""
    return float(village._inhabitants.blueprint.scenario.controls.values[0, place])


def _step_if_alive(agent: mesa.Agent) -> None:
    if getattr(agent, "state", True) is not None:
        agent.step()


def _adjusted(
    table: Model,
    values: dict[str, float],
    r0: float | None,
    control: Mapping[str, float] | None,
    policy: Policy | str | os.PathLike[str] | None,
) -> tuple[Model, dict[str, float], Policy | None]:
    known = [*table.values, *table.control_names]
    rules = Policy.read(policy, table) if isinstance(policy, str | os.PathLike) else policy
    if isinstance(rules, Policy):
        own = policy_inputs(rules, [*known, *_OPTIONS])
        rules = rules.set(**{own[name]: value for name, value in values.items() if name in own})
        values, known = {name: value for name, value in values.items() if name not in own}, [*known, *own]
    for name in values.keys() - {*known, *dict(table.definitions)}:
        raise unknown("option, parameter, compartment or control", name, [*known, *_OPTIONS])
    constants = {name: value for name, value in values.items() if name in table.control_names}
    table = table.set(**{name: value for name, value in values.items() if name not in constants})
    return table if r0 is None else ode_reference.with_r0(table, r0), {**(control or {}), **constants}, rules


_OPTIONS = ("seed", *(Village.__init__.__kwdefaults__ or {}))
