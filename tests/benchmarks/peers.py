"""The drc model with no control, typed anew for each peer at its best settings.

Each function builds its model and returns f(runs), which gives counts [run, day, compartment].
"""

import itertools
import os
import sys
from pathlib import Path

import numpy as np
import pytest

INITIAL = {"Sh": 30000, "Eh": 100, "Ih": 500, "Rh": 100, "Sm": 6700, "Em": 100, "Im": 200}
DAYS = 365
# A number is a mass-action constant, which peers have a quick path for. The busiest come first, and
# transitions that only a control drives are left out; both help a linear search.
REACTIONS = [
    (None, "Sm", 500.0),
    ("Sm", None, 0.0714),
    ("Sm", "Em", f"({0.39 * 0.48} * Ih + {0.39 * 0.048} * Rh) * Sm / (Sh + Eh + Ih + Rh)"),
    ("Em", "Im", 0.21),
    ("Im", None, 0.0714),
    ("Em", None, 0.0714),
    ("Sh", "Eh", f"{0.39 * 0.048} * Im * Sh / (Sh + Eh + Ih + Rh)"),
    ("Eh", "Ih", 0.07333),
    ("Ih", "Rh", 0.003704),
    ("Rh", "Sh", 0.0146),
    (None, "Sh", 1.5),
    ("Sh", None, 0.0000472),
    ("Ih", None, 0.0003454 + 0.0000472),
    ("Rh", None, 0.0000472),
    ("Eh", None, 0.0000472),
]


def _side(name):
    return [name] if name else []


def rebop():
    system, seeds = pytest.importorskip("rebop").Gillespie(), itertools.count(1)
    for origin, target, rate in REACTIONS:
        system.add_reaction(rate, _side(origin), _side(target))

    def one():
        result = system.run(INITIAL, tmax=DAYS, nb_steps=DAYS, rng=next(seeds), sparse=True)
        return np.transpose([result[name].values for name in INITIAL])

    return lambda runs: np.array([one() for _ in range(runs)])


def _sbml():
    libsbml = pytest.importorskip("libsbml")
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    place = model.createCompartment()
    place.setId("place"), place.setSize(1), place.setConstant(True)
    for name, count in INITIAL.items():
        species = model.createSpecies()
        species.setId(name), species.setCompartment("place"), species.setInitialAmount(count)
        (
            species.setHasOnlySubstanceUnits(True),
            species.setBoundaryCondition(False),
            species.setConstant(False),
        )
    for number, (origin, target, rate) in enumerate(REACTIONS):
        reaction = model.createReaction()
        reaction.setId(f"r{number}"), reaction.setReversible(False)
        for name, create in ((origin, reaction.createReactant), (target, reaction.createProduct)):
            if name:
                part = create()
                part.setSpecies(name), part.setStoichiometry(1), part.setConstant(True)
        law = rate if isinstance(rate, str) else f"{rate} * {origin or 1}"
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    return libsbml.writeSBMLToString(document)


def roadrunner():
    system = pytest.importorskip("roadrunner").RoadRunner(_sbml())
    system.setIntegrator("gillespie")
    system.integrator.variable_step_size, system.integrator.seed = False, 1

    def one():
        system.reset()
        return np.array(system.simulate(0, DAYS, DAYS + 1, list(INITIAL)))

    return lambda runs: np.array([one() for _ in range(runs)])


def copasi(method):
    basico, seeds = pytest.importorskip("basico"), itertools.count(1)
    document = basico.load_model_from_string(_sbml())
    basico.set_model_unit(quantity_unit="#", model=document)  # it would take the amounts for moles
    for name, count in INITIAL.items():
        basico.set_species(name, exact=True, initial_particle_number=count, model=document)
    settings = {
        "method": method,
        "duration": DAYS,
        "intervals": DAYS,
        "automatic": False,
        "use_numbers": True,
    }

    def one():
        course = basico.run_time_course(**settings, use_seed=True, seed=next(seeds), model=document)
        return course[list(INITIAL)].to_numpy()

    return lambda runs: np.array([one() for _ in range(runs)])


def gillespy2(solver):
    library = pytest.importorskip("gillespy2")
    # It looks for scons on the path, to compile its C++.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model, seeds = library.Model(), itertools.count(1)
    model.add_species([library.Species(name, count, mode="discrete") for name, count in INITIAL.items()])
    for number, (origin, target, rate) in enumerate(REACTIONS):
        if isinstance(rate, str):
            law = {"propensity_function": rate.replace("(Sh + Eh + Ih + Rh)", "(1.0 * (Sh + Eh + Ih + Rh))")}
        else:
            law = {"rate": model.add_parameter(library.Parameter(f"k{number}", rate))}
        sides = [dict.fromkeys(_side(name), 1) for name in (origin, target)]
        model.add_reaction(library.Reaction(f"r{number}", *sides, **law))
    model.timespan(np.arange(DAYS + 1.0))
    built = getattr(library, solver)(model=model, variable=False)

    def run(runs):
        results = built.run(number_of_trajectories=runs, seed=next(seeds))
        return np.array([np.transpose([each[name] for name in INITIAL]) for each in results])

    return run
