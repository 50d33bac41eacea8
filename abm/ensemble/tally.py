"""What is kept of an ensemble as its runs arrive."""

import math

import numpy as np

from abm.engine import Batch
from abm.ensemble import output_tally, streaming
from abm.ensemble.streaming import FIRST_BIN, LEAST, MOST, ORIGIN, SHIFT, SQUARES, SUM
from abm.scenario import Scenario
from ode_reference import limits
from ode_reference.arrays import Floats, Integers
from ode_reference.errors import InputError

_HISTOGRAM_BYTES, _FOLDED_AT_ONCE = 50_000_000, 1_000_000
_FEWEST_BINS, _MOST_BINS = 256, 65_536
PER_RUN = (
    *("cost", "spending", "extinction_time", "end_time"),
    *("final", "totals", "final_outputs"),
    *("states", "events", "outputs", "controls"),
)


class Tally:
    """Summaries over runs at each output time, and a few numbers for each run. All of it is in `arrays`.

    A series is one count at one output time. The "counts" are the compartments, then the infected humans.
    """

    def __init__(self, scenario: Scenario, runs: int, keep_paths: bool) -> None:
        self.scenario, self.done = scenario, 0
        points = len(scenario.times)
        compartments, transitions = len(scenario.model.compartments), len(scenario.model.transitions)
        series = points * (compartments + 1)
        outputs = len(scenario.model.outputs)
        controls = len(scenario.model.controls) if scenario.policy else 0
        bins, output_bins = _bins_for(series), _bins_for(2 * points * outputs)
        # A large model's histograms overrun their share, and each byte of them must be paged in.
        tick = np.min_scalar_type(runs) if 4 * series * bins > _HISTOGRAM_BYTES else np.dtype(np.uint32)
        held = series * bins * tick.itemsize // 8 + points * outputs * output_bins
        held += runs * (compartments + transitions + outputs + controls) * (points if keep_paths else 1)
        if held > limits.OUTPUT_VALUES:
            raise InputError(
                f"the output would hold {held:,} numbers, and the limit is {limits.OUTPUT_VALUES:,}; "
                f"ask for fewer runs or points{', or do not keep the paths' * keep_paths}"
            )
        self.arrays: dict[str, np.ndarray] = {
            "count_moments": np.zeros((3, series)),
            "event_moments": np.zeros((3, points * transitions)),
            "scales": np.zeros((series, 5), dtype=np.int64),
            "histograms": np.zeros((series, bins), dtype=tick),
            **{name: np.empty(runs) for name in ("cost", "spending", "extinction_time", "end_time")},
            # Half the memory of a million runs; widened if a count ever needs it.
            "final": np.empty((runs, compartments), dtype=np.int32),
            "totals": np.empty((runs, transitions), dtype=np.int32),
        }
        self.arrays["scales"][:, LEAST] = np.iinfo(np.int64).max
        if keep_paths:
            self.arrays["states"] = np.empty((runs, points, compartments), dtype=np.int64)
            self.arrays["events"] = np.empty((runs, points, transitions), dtype=np.int64)
        if outputs:
            self.arrays |= output_tally.empty_arrays(points * outputs, output_bins)
            self.arrays["final_outputs"] = np.empty((runs, outputs))
            if keep_paths:
                self.arrays["outputs"] = np.empty((runs, points, outputs))
        if controls:
            self.arrays["control_moments"] = np.zeros((3, points * controls))
            if keep_paths:
                self.arrays["controls"] = np.empty((runs, points, controls))

    def add(self, batch: Batch) -> None:
        arrays, runs = self.arrays, len(batch.cost)
        counts = np.zeros((*batch.states.shape[:2], batch.states.shape[2] + 1))
        counts[..., :-1] = batch.states
        for column in self.scenario.infected_humans:
            counts[..., -1] += batch.states[..., column]
        counts = counts.reshape(runs, -1)
        tables = {"count_moments": counts, "event_moments": batch.events.reshape(runs, -1)}
        if batch.controls is not None:
            tables["control_moments"] = batch.controls.reshape(runs, -1)
        for name, values in tables.items():
            if self.done == 0:
                arrays[name][ORIGIN] = values[0]
            streaming.add_moments(values, arrays[name])
        histograms = arrays["histograms"]
        streaming.add_to_histograms(counts, arrays["scales"], histograms, np.empty_like(histograms[0]), False)
        per_run = batch._asdict() | {"final": batch.states[:, -1], "totals": batch.events[:, -1]}
        if batch.outputs is not None:
            output_tally.add(arrays, batch.outputs.reshape(runs, -1), first=self.done == 0)
            per_run["final_outputs"] = batch.outputs[:, -1]
        for name in arrays.keys() & per_run.keys():
            if arrays[name].dtype == np.int32 and per_run[name].max() > np.iinfo(np.int32).max:
                arrays[name] = arrays[name].astype(np.int64)
            arrays[name][self.done : self.done + runs] = per_run[name]
        self.done += runs

    def close(self) -> None:
        """No more runs will come, so fold the histograms' rings to the width that is in use."""
        scales, rings = self.arrays["scales"], self.arrays["histograms"]
        width = 1 << int(((scales[:, MOST] >> scales[:, SHIFT]) - scales[:, FIRST_BIN]).max()).bit_length()
        if width < rings.shape[1]:
            parts, folded = rings.reshape(len(rings), -1, width), np.empty((len(rings), width), rings.dtype)
            for rows in np.array_split(np.arange(len(rings)), 1 + folded.nbytes // _FOLDED_AT_ONCE):
                first, second = ((scales[rows, FIRST_BIN] // width + k) % parts.shape[1] for k in (0, 1))
                folded[rows] = parts[rows, first] + parts[rows, second]
            self.arrays["histograms"] = folded

    def mean(self, name: str) -> Floats:
        """[output time, column] of a table of moments, such as "count_moments"."""
        moments = self.arrays[name]
        return self._by_time(moments[ORIGIN] + moments[SUM] / self.done)

    def sd(self, name: str) -> Floats:
        moments = self.arrays[name]
        with np.errstate(over="ignore", invalid="ignore"):  # an output may be too large to square
            scatter = np.maximum(moments[SQUARES] - moments[SUM] ** 2 / self.done, 0)
        return self._by_time(np.sqrt(scatter / (self.done - 1 or np.nan)))

    def quantile(self, share: float, *, of_outputs: bool = False) -> Floats:
        """Of the counts or of the outputs, interpolating between order statistics as numpy does."""
        position = share * (self.done - 1)
        below, above = (
            output_tally.order_statistics(self.arrays, self.done, rank) if of_outputs else self._counts(rank)
            for rank in (math.floor(position), math.ceil(position))
        )
        return self._by_time(below + position % 1 * (above - below))

    def not_finite(self) -> Integers:
        """[output time, output]: in how many runs the output is infinite or undefined."""
        return self._by_time(self.arrays["output_kinds"][-1])

    def _counts(self, rank: int) -> Floats:
        """Each series' count of this rank: the middle of its bin, or exactly 0."""
        scales = self.arrays["scales"]
        low, high = streaming.bins_of_ranks(scales, self.arrays["histograms"], np.full(len(scales), rank))
        return 0.5 * (low + high)

    def _by_time(self, series: np.ndarray) -> np.ndarray:
        return series.reshape(len(self.scenario.times), -1)


def _bins_for(histograms: int) -> int:
    return 2 ** int(np.log2(np.clip(_HISTOGRAM_BYTES / 4 / max(histograms, 1), _FEWEST_BINS, _MOST_BINS)))
