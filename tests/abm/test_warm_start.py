"""A model that has been seen runs without SymPy, and just as it would with an empty cache."""

import copy
import functools
import gc
import json
import subprocess
import sys
import uuid
import warnings

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
from ode_reference import InputError, Schedule
from ode_reference.files.model_file import model_from_document
from ode_reference.storage import kept, sources
from ode_reference.symbolic.series import TABLES
from tests.support import BUILTIN
from tests.villages import ring_text

# Runs each command line, or Python statement, that it is given. It shows what first imports each library.
WATCH = """
import json, sys, traceback
from experiments.cli.main import main

libraries, commands = json.loads(sys.argv[1])

class Watch:
    def find_spec(self, name, *rest):
        if name in libraries:
            stack = [each for each in traceback.format_stack()[:-1] if "<frozen" not in each]
            print(f"IMPORTED {name}, by way of:", *stack[-14:], sep="\\n", file=sys.stderr)

sys.meta_path.insert(0, Watch())
for command in commands:
    try:
        exec(command) if isinstance(command, str) else main(command)
    except SystemExit as stop:
        print("exit", stop.code or 0)
"""
ADVICE = "Use SymPy only in `kept` functions, and import other libraries where they are needed.\n"
SMALL = ["--size", "0.02", "--runs", "2", "--until", "5", "--seed", "1"]
DOCUMENT = {
    "name": "town",
    "time_unit": "day",
    "horizon": 12,
    "transitions": [
        {"name": "infection", "from": "S", "to": "I", "rate": "(1 - u) * force * S"},
        {"name": "recovery", "from": "I", "to": "S", "rate": "r * I"},
        {"name": "import", "from": "S", "to": "I", "rate": "m * (1 - q) * S"},
        {"name": "birth", "to": "V", "rate": "20 * rain * (1 + a * sin(t)) * (t < 9)"},
        {"name": "death", "from": "V", "rate": "r * V"},
        {"name": "drugs", "from": "I", "to": "S", "at": [2], "every": 4, "share": "c"},
    ],
    "compartments": {
        "S": {"population": "human", "initial": 40},
        "I": {"population": "human", "initial": 10, "infected": True},
        "V": {"population": "mosquito", "initial": 30, "prior": "uniform(20, 80 / 2)"},
    },
    "parameters": {"b": 0.5, "r": 0.2, "m": 0.01, "q": 0.5, "a": 0.3, "c": 0.5},
    "controls": {"u": {}},
    "definitions": {"force": "b * I / (S + I)"},
    "series": {"rain": {"time": [0, 3, 6], "values": [1, 2, 0.5]}},
    "outputs": {"share": "I / (S + I)"},
    "objective": {"cost": "I + u^2 + u * S", "final": "2 * I"},
}
EDITS = {
    "rate": lambda d: d["transitions"][1].update(rate="2 * r * I"),
    "target": lambda d: d["transitions"][1].pop("to"),
    "transition's name": lambda d: d["transitions"][2].update(name="travel"),
    "order of transitions": lambda d: d["transitions"].reverse(),
    "order of parameters": lambda d: d.update(parameters=dict(reversed(d["parameters"].items()))),
    "order of compartments": lambda d: d.update(compartments=dict(reversed(d["compartments"].items()))),
    "infected": lambda d: d["compartments"]["V"].update(infected=True),
    "population": lambda d: d["compartments"]["I"].update(population="mosquito"),
    "control": lambda d: d.update(controls={"v": {}, "u": {}}),
    "definition": lambda d: d["definitions"].update(force="b * I / 100"),
    "series' value": lambda d: d["series"]["rain"].update(values=[1, 2, 1.5]),
    "series' time": lambda d: d["series"]["rain"].update(time=[0, 1, 6]),
    "series' hold": lambda d: d["series"]["rain"].update(hold="step"),
    "series' repeat": lambda d: d["series"]["rain"].update(repeat=7),
    "round's time": lambda d: d["transitions"][5].update(at=[1]),
    "round's gap": lambda d: d["transitions"][5].update(every=3),
    "round's amount": lambda d: d["transitions"][5].update(share="c / 3"),
    "round's kind": lambda d: d["transitions"][5].update(count=d["transitions"][5].pop("share")),
    "output": lambda d: d["outputs"].update(share="S / (S + I)"),
    "cost": lambda d: d["objective"].update(cost="I + 3 * u^2 + u * S"),
    "final": lambda d: d["objective"].update(final="3 * I"),
    "period": lambda d: d.update(period="10 * r"),
    "firing when empty": lambda d: d["transitions"][1].update(rate="r"),
    "unknown name": lambda d: d["parameters"].pop("q"),
    "value": lambda d: d["parameters"].update(q=1),
}


def watched(*commands, libraries=("sympy",)):
    arguments = [sys.executable, "-c", WATCH, json.dumps([libraries, commands], default=str)]
    return subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=sources.ROOT)


def assert_no_imports(done):
    assert {line for line in done.stdout.splitlines() if line.startswith("exit")} == {"exit 0"}, done.stderr
    if "IMPORTED" in done.stderr:
        pytest.fail(ADVICE + done.stderr, pytrace=False)


def test_a_warm_start_imports_no_sympy_pandas_or_scipy():
    commands = [["simulate", "drc", *SMALL, "--engine", engine] for engine in ("exact", "tau")]
    heavy = "sympy", "pandas", "scipy.sparse", "scipy.integrate", "scipy.special", "matplotlib"
    if "IMPORTED" in (done := watched(*commands, libraries=heavy)).stderr:  # the cache may have been empty
        done = watched(*commands, libraries=heavy)
    assert_no_imports(done)


@pytest.fixture
def town(tmp_path):
    (file := tmp_path / "town.toml").write_text(tomli_w.dumps(DOCUMENT))
    return file


@pytest.mark.slow
def test_other_options_need_no_sympy(town, tmp_path):
    (schedule := tmp_path / "plan.csv").write_text("time,u\n0,0\n4,0.5\n12,0.1\n")
    seen = [["simulate", town, "--schedule", schedule, "--engine", each] for each in ("exact", "tau")]
    (large := tmp_path / "ring.toml").write_text(ring_text(12))
    seen += [["simulate", name, *SMALL] for name in (*BUILTIN, large)]
    watched(*seen, [*seen[0], "--out", tmp_path / "first"])
    schedule.write_text("time,u\n0,0.3\n7,0.9\n")
    other = ["--seed", "2", "--runs", "7", "--size", "3", "--until", "30", "--set", "b=0.7", "--set", "m=0.2"]
    done = watched(
        *([*each, *other, "--set", "I=3", "--set", "c=0.1", "--json"] for each in seen[:2]),
        [*seen[0], *other, "--out", tmp_path / "second"],
        *([*each, "--size", "0.03", "--until", "40"] for each in seen[2:]),
        ["simulate", "drc", *SMALL, "--set", "Ih=500", "--no-pool"],
        "import abm, ode_reference; abm.simulate(ode_reference.load('drc'), size=0.01).summary()",
    )
    assert_no_imports(done)


@pytest.mark.slow
def test_processes_that_share_a_cache_agree_and_repeat_each_warning_and_error(town):
    town.write_text(f"{town.read_text()}\n".replace("force", f"force{uuid.uuid4().hex}"))  # not yet seen
    base = ["simulate", town, "--seed", "1", "--json"]
    commands = [base, [*base, "--size", "0.03"], [*base, "--set", "a=2"], [*base, "--set", "c=2"]]
    arguments = [sys.executable, "-c", WATCH, json.dumps([[], commands], default=str)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": sources.ROOT}
    together = [each.communicate() for each in [subprocess.Popen(arguments, **options) for _ in range(2)]]
    later = watched(*commands)
    assert "IMPORTED" not in later.stderr, ADVICE + later.stderr

    def faults(text):
        return [line for line in text.splitlines() if line.startswith(("Warning", "Error"))]

    assert [line.split(":")[0] for line in faults(later.stderr)] == ["Warning", "Error", "Error"]
    assert all((out, faults(err)) == (later.stdout, faults(later.stderr)) for out, err in together)


@functools.cache
def memories():
    return [
        each
        for each in gc.get_objects()
        if type(each) is type(memories) and each.__module__.startswith(("abm.", "ode_reference."))
        if each.__module__ not in (kept.__name__, sources.__name__)
    ]


def outcome(group, document, values=(), **options):
    """What a new process would give, with its derivations in this folder of the cache."""
    for memory in memories():
        memory.cache_clear()
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True, action="always") as said:
        patch.setattr(kept, "_GROUP", group)
        patch.setattr(kept, "_MOST_WRITES", np.inf)
        for number in [*TABLES]:
            patch.delitem(TABLES, number)
        try:
            model = model_from_document(document).set(**dict(values))
            runs = abm.simulate(model, **{"runs": 3, "seed": 1, "control": {"u": 0.2}} | options)
            found = [repr(runs.report()), runs.per_run().to_csv(), model.period_length]
        except InputError as error:
            found = [str(error)]
    return [*found, *(str(each.message) for each in said)]


class UsedCache:
    """It holds all that has been derived for the model, and for every earlier check."""

    def __init__(self, folders):
        self.folders, self.folder = folders, folders.mktemp("used")
        self.unedited = {engine: outcome(self.folder, DOCUMENT, engine=engine) for engine in ("exact", "tau")}
        memories.cache_clear()  # the engines' modules are loaded only now

    def check(self, *given, **options):
        expected = outcome(self.folders.mktemp("empty"), *given, **options)
        for _ in ("first sight", "second"):
            assert outcome(self.folder, *given, **options) == expected
        return expected


@pytest.fixture(scope="module")
def used_cache(tmp_path_factory):
    return UsedCache(tmp_path_factory)


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
def test_no_edit_of_a_model_meets_a_stale_entry(used_cache, edit):
    EDITS[edit](edited := copy.deepcopy(DOCUMENT))
    engine = ("exact", "tau")[list(EDITS).index(edit) % 2]
    before, after = used_cache.unedited[engine], used_cache.check(edited, engine=engine)
    assert len(before) == 3 and (before != after or edit in ("order of parameters", "control"))


VALUES = st.dictionaries(
    st.sampled_from([*DOCUMENT["parameters"], "I", "V"]), st.sampled_from([0, 0.4, 1, 2])
)
OPTIONS = {
    "engine": st.sampled_from(["exact", "tau"]),
    "size": st.sampled_from([0.03, 1, 5]),
    "start": st.sampled_from([0, 3]),
    "until": st.sampled_from([4, 20]),
    "seed": st.integers(0, 3),
    "control": st.sampled_from([{}, {"u": 1}, {"u": 0.3}]),
    "schedule": st.sampled_from([Schedule([0, 5], {"u": [0, 1]}), Schedule([0, 5], {"u": [1, 1]})]),
}


@pytest.mark.slow
@settings(max_examples=12)
@given(VALUES, st.fixed_dictionaries({}, optional=OPTIONS))
def test_no_value_or_option_meets_a_stale_entry(used_cache, values, options):
    used_cache.check(DOCUMENT, values, **options | ({"control": {}} if "schedule" in options else {}))
