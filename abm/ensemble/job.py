"""A scenario with its engine and seed: all that a worker needs to make any run."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from abm.engine import Engine, make_engine
from abm.ensemble.fingerprint import digest
from abm.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    engine_name: str
    options: Mapping[str, Any]
    seed: int
    token: bytes = field(default_factory=lambda: os.urandom(16))

    @functools.cached_property
    def engine(self) -> Engine:
        return make_engine(self.engine_name, self.scenario, self.options)

    def __reduce__(self) -> tuple[Any, ...]:
        # An engine holds addresses of machine code, so each process builds its own.
        return _received, (self.token, self.scenario, self.engine_name, self.options, self.seed)

    def fingerprint(self) -> str:
        """The same, on any machine, for jobs that give the same runs."""
        from ode_reference.files.model_writer import model_document

        fields = vars(self.scenario) | {"model": model_document(self.scenario.model)}
        return digest([fields, self.engine_name, sorted(self.options.items()), self.seed])


_latest: list[Job] = []


def _received(token: bytes, scenario: Scenario, engine: str, options: Mapping[str, Any], seed: int) -> Job:
    """A worker is sent the job with each chunk. It keeps the last one, to build its engine only once."""
    for job in _latest:
        if job.token == token:
            return job
    job = Job(scenario, engine, options, seed, token)
    _latest[:] = [job]
    return job
