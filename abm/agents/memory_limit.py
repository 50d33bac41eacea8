"""Refusing, before it starts, a village that would not fit in memory."""

import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from abm.agents.dwell import Dwell
from abm.agents.pooling import Flows
from abm.scenario import Scenario
from ode_reference.arrays import Floats
from ode_reference.dynamics.lsoda import Unsolvable, integrate
from ode_reference.errors import InputError
from ode_reference.time.rounds import apply_round
from ode_reference.time.timeline import make_timeline

# Bytes, with room for the moment at which Mesa's tables double. tests/abm/agents holds them to measurement.
AGENT, LISTING, WEIGHT, TIMER, HISTORY, CHANGE = 260, 440, 220, 550, 100, 300
_TABLE_ROW = 150  # a change, once its run is over: in the run's record, and in a table made from it
_STAGES, _LOOKS, _MOST_STEPS = 5, 10, 1000  # of the forecast; at its size in each stage; between two looks
_CGROUP_LIMITS = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}


def free_memory() -> float:
    """Bytes that this process can still take: on the machine, and within any limit of its job."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available, *(limit - used.rss for limit in _cgroup_limits())]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return max(min(free), 0)


def _cgroup_limits() -> list[int]:
    """Slurm and containers limit memory in this way, and the machine's own figure does not show it."""
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in _CGROUP_LIMITS:
                mount, file = _CGROUP_LIMITS[controller]
                innermost = Path(group.lstrip("/"))
                for folder in (innermost, *innermost.parents):
                    with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                        limits.append(int(Path("/sys/fs/cgroup", mount, folder, file).read_text()))
    return limits


class MemoryLimit:
    """What fits in free memory. It raises unless one village does, up to its largest size by the ODE.

    Attributes:
        villages: how many fit at once.
        most_agents: beyond this, a run that has outgrown the ODE is stopped.
    """

    def __init__(
        self,
        scenario: Scenario,
        dwells: Sequence[Dwell],
        pools: Sequence[Flows],
        *,
        listed: bool,
        uneven: bool,
        histories: bool,
    ) -> None:
        self._scenario, self._free, model = scenario, free_memory(), scenario.model
        waiting = {model.compartment_names[each.origin] for each in dwells}
        extra = [
            WEIGHT * (uneven and each.population == "human") + TIMER * (each.name in waiting)
            for each in model.compartments
        ]
        # For each compartment, and last for each event so far.
        each = AGENT + LISTING * listed + (HISTORY + CHANGE) * histories
        self._of_agents = np.isin(range(len(extra)), [pool.compartment for pool in pools], invert=True)
        self._bytes = np.append(np.add(extra, each) * self._of_agents, CHANGE * histories)
        # The changes that each transition logs. One who leaves a pool has its birth logged too.
        self._logged = np.ones(len(model.transitions))
        for pool in pools:
            self._logged[[*pool.births, *pool.deaths]], self._logged[list(pool.exits)] = 0, 2
        self.most_agents, self._changes = int(self._free / each), 0.0
        start = np.append(scenario.initial, 0.0)
        needed = self._checked(start, None)
        if not scenario.stop_when_extinct and scenario.level.least == np.inf:
            needed = max(needed, self._forecast(start))
        self.villages = max(1, int(self._free / max(needed, 1.0)))

    def check_records(self, runs: int) -> None:
        self.check_runs("histories", runs, self._changes * _TABLE_ROW)

    def check_runs(self, what: str, runs: int, bytes_a_run: float) -> None:
        """Raises unless what is kept of so many runs fits."""
        if (needed := runs * bytes_a_run) > self._free:
            raise InputError(
                f"the {what} of {runs:,} runs would need about {_gigabytes(needed)} of memory, but "
                f"{_gigabytes(self._free)} is free; ask for fewer runs, a smaller size or an earlier end"
            )

    def outgrown(self, agents: float, time: float) -> InputError:
        return InputError(
            f"by t = {time:.6g} there are {agents:,.0f} agents, and no more fit in the "
            f"{_gigabytes(self._free)} of free memory: the model explodes, or needs the exact or tau engine"
        )

    def _checked(self, counts: Floats, time: float | None) -> float:
        needed, agents = float(counts @ self._bytes), float(counts[:-1] @ self._of_agents)
        self._changes = self._scenario.initial[self._of_agents].sum(dtype=float) + counts[-1]
        if needed <= self._free:
            return needed
        if time is not None and agents > self.most_agents:
            raise self.outgrown(agents, time)
        what = f"{agents:,.0f} agents and their histories" if self._bytes[-1] else f"{agents:,.0f} agents"
        raise InputError(
            f"{'' if time is None else f'by t = {time:.6g}, '}{what} would need about {_gigabytes(needed)} "
            f"of memory, but {_gigabytes(self._free)} is free; use a smaller size, or the exact or tau engine"
        )

    def _forecast(self, counts: Floats) -> float:
        """The most bytes needed along a rough solution of the ODE. Faults are left for the run to name."""
        scenario, equations = self._scenario, self._scenario.model.equations
        jumps = scenario.size * np.column_stack([equations.stoichiometry, self._logged])
        parameters = scenario.model.parameter_values.tolist()
        timeline = make_timeline(scenario.model, scenario.controls, scenario.times[0], scenario.times[-1])

        def drift(counts: Floats, time: float) -> Floats:
            if counts @ self._bytes > 2 * self._free:  # it stands still, so that an explosion can be solved
                return np.zeros(len(counts))
            state, controls = np.maximum(counts[:-1], 0) / scenario.size, scenario.controls.at(time)
            rates = equations.rates_on_floats(time, state.tolist(), controls.tolist(), parameters)
            return np.maximum(rates, 0) @ jumps

        def at_round(counts: Floats, one: np.void) -> None:
            counts /= scenario.size
            apply_round(one, counts, jumps[one["transition"]] / scenario.size)
            counts *= scenario.size

        most = 0.0
        with np.errstate(all="ignore"), contextlib.suppress(Unsolvable):  # the stages before still count
            for ends in itertools.pairwise(np.linspace(scenario.times[0], scenario.times[-1], _STAGES + 1)):
                stage = timeline.between(*ends)
                times = stage.mesh(_LOOKS, 1)
                path = integrate(
                    drift,
                    counts,
                    times,
                    stage,
                    at_round=at_round,
                    most_steps=_MOST_STEPS,
                    rtol=1e-3,
                    atol=0.01,
                )
                most, counts = max(most, *map(self._checked, path, times)), path[-1]
        return most


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e10 else f"{size / 1e9:.2g} GB"
