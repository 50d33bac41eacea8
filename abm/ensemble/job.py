"""A scenario with its engine and seed: all that a worker needs to make any run."""

import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from abm.engine import Engine, make_engine
from abm.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    engine_name: str
    options: Mapping[str, Any]
    seed: int

    @functools.cached_property
    def engine(self) -> Engine:
        return make_engine(self.engine_name, self.scenario, self.options)

    def __reduce__(self) -> tuple[Any, ...]:
        # An engine holds addresses of machine code, so each process builds its own.
        return Job, (self.scenario, self.engine_name, self.options, self.seed)

    def fingerprint(self) -> str:
        """The same, on any machine, for jobs that give the same runs."""
        from ode_reference.files.model_writer import model_document

        fields = vars(self.scenario) | {"model": model_document(self.scenario.model)}
        described = [fields, self.engine_name, sorted(self.options.items()), self.seed]
        text = json.dumps(described, default=lambda value: getattr(value, "tolist", value.__repr__)())
        return hashlib.sha256(text.encode()).hexdigest()
