"""SBML as a model: species become compartments, reactions transitions, and assignment rules definitions."""

import collections
import math
from typing import Any

import libsbml
import sympy

from ode_reference.definition.model import Model
from ode_reference.errors import InputError, located
from ode_reference.files.model_file import model_from_document
from ode_reference.files.sbml.annotation import SECONDS, annotation
from ode_reference.files.sbml.formulas import text_of
from ode_reference.files.sbml.support import open_document
from ode_reference.symbolic.parser import Parsed, names_in, parse

_DEFAULT_HORIZON = 100  # SBML does not say how long to run


def parse_sbml(text: str) -> Model:
    document = open_document(text)  # owns the memory of everything in it
    return model_from_document(_Reader(document).document())


class _Reader:
    def __init__(self, document: Any) -> None:
        self.sbml = sbml = document.getModel()
        self.start = _initial_values(document)
        self.functions = {each.getId(): each for each in sbml.getListOfFunctionDefinitions()}
        self.rules = {each.getVariable(): each.getMath() for each in sbml.getListOfRules()}
        self.taken = {"t"}
        entities = [*sbml.getListOfSpecies(), *sbml.getListOfParameters(), *sbml.getListOfCompartments()]
        self.name = {
            each.getId(): self.fresh(annotation(each).get("name", each.getId())) for each in entities
        }
        if len(self.name) < len(entities):
            raise InputError("not valid SBML: two entries have the same id")
        if stray := sorted(self.rules.keys() - self.name.keys()):
            raise InputError(f"not valid SBML: a rule assigns to {stray[0]!r}, which is not declared")
        self.reads = dict(self.name)  # what an identifier means inside a formula
        for each in sbml.getListOfSpecies():
            if not self.counts_amount(each) and each.getId() not in self.rules:
                self.reads[each.getId()] = f"({self.name[each.getId()]} / {self.name[each.getCompartment()]})"
        self.sections: dict[str, Any] = collections.defaultdict(dict)

    def document(self) -> dict[str, Any]:
        sbml, totals = self.sbml, self.totals()
        for species in sbml.getListOfSpecies():
            with located(f"species {species.getId()!r}"):
                self.add_species(species, totals)
        for parameter in sbml.getListOfParameters():
            with located(f"parameter {parameter.getId()!r}"):
                self.add_parameter(parameter)
        transitions = []
        for reaction in sbml.getListOfReactions():
            with located(f"reaction {reaction.getId()!r}"):
                transitions += self.transitions(reaction, totals)
        self.add_sizes([each["rate"] for each in transitions])
        name = sbml.getName() or sbml.getId() or "sbml"
        heading = {"name": name, "time_unit": _time_unit(sbml), "horizon": _DEFAULT_HORIZON} | annotation(
            sbml
        )
        return heading | {"transitions": transitions, "compartments": {}, **self.sections}

    def fresh(self, name: str) -> str:
        name = str(name)
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def counts_amount(self, species: Any) -> bool:
        """Whether formulas read its amount, rather than its concentration."""
        compartment = self.sbml.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"not valid SBML: species {species.getId()!r} is in no declared compartment")
        return species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0

    def text(self, tree: Any, local: dict[str, str] | None = None) -> str:
        return text_of(tree, self.reads | local if local else self.reads, self.functions)

    def totals(self) -> dict[str, dict[str, int]]:
        """The species that a rule makes a sum of others, such as N = S + I. They are counted too."""
        plain = [each.getId() for each in self.sbml.getListOfSpecies() if each.getId() not in self.rules]
        known = {
            self.name[each]: Parsed(sympy.Symbol(self.name[each])) for each in plain if self.counted(each)
        }
        found = {}
        for species in self.sbml.getListOfSpecies():
            if species.getId() in self.rules and self.counts_amount(species):
                with located(f"species {species.getId()!r}"):
                    text = self.text(self.rules[species.getId()])
                    if not known.keys() >= set(names_in(text)):
                        continue
                    terms = parse(text, known).expression.as_coefficients_dict()
                if all(term.is_Symbol and weight.is_Integer and weight > 0 for term, weight in terms.items()):
                    found[self.name[species.getId()]] = {
                        term.name: int(weight) for term, weight in terms.items()
                    }
                    self.reads[species.getId()] = f"({text})"
        return found

    def counted(self, species: str) -> bool:
        """A fixed species stays in the output, unless rounding it to individuals would change the rates."""
        return not _is_fixed(self.sbml.getSpecies(species)) or self.start[species].is_integer()

    def add_species(self, species: Any, totals: dict[str, dict[str, int]]) -> None:
        key = species.getId()
        name, extras = self.name[key], _extras(species)
        if name in totals:
            amounts = {self.name[each]: value for each, value in self.start.items()}
            initial = sum(weight * amounts[part] for part, weight in totals[name].items())
            self.sections["compartments"][name] = {
                "population": "total",
                "initial": initial,
                "total_of": totals[name],
            }
        elif key in self.rules:
            self.sections["definitions"][name] = self.text(self.rules[key])
        elif self.counted(key) or math.isnan(self.start[key]):
            entry = {"population": "species", "initial": _known(self.start[key], "initial amount")}
            self.sections["compartments"][name] = entry | extras
        else:
            self.add_constant(name, self.start[key], {})

    def add_parameter(self, parameter: Any) -> None:
        key = parameter.getId()
        name, extras = self.name[key], _extras(parameter)
        role, assignment = extras.pop("role", None), self.sbml.getInitialAssignment(key)
        if key in self.rules:
            section, entry = ("objective", "cost") if role == "cost" else ("definitions", name)
            self.sections[section][entry] = self.text(self.rules[key])
        elif assignment is not None and self.is_constant(text := self.text(assignment.getMath())):
            self.sections["definitions"][name] = text  # so that it follows the parameters when they are set
        elif role == "control" and self.start[key] == 0:
            self.sections["controls"][name] = extras
        else:
            self.add_constant(name, self.start[key], {} if role else extras)

    def is_constant(self, text: str) -> bool:
        keys = [each.getId() for each in self.sbml.getListOfParameters() if "role" not in annotation(each)]
        return set(names_in(text)) <= {self.name[key] for key in keys if key not in self.rules}

    def add_constant(self, name: str, value: float, extras: dict[str, Any]) -> None:
        if _known(value, "value") < 0:  # our parameters are never negative
            self.sections["definitions"][name] = repr(value)
        else:
            self.sections["parameters"][name] = {"value": value} | extras

    def add_sizes(self, rates: list[str]) -> None:
        """The size of each SBML compartment that a formula reads."""
        texts = [*rates, *self.sections["definitions"].values(), *self.sections["objective"].values()]
        read = {name for text in texts for name in names_in(text)}
        for each in self.sbml.getListOfCompartments():
            if (name := self.name[each.getId()]) in read:
                with located(f"compartment {each.getId()!r}"):
                    self.add_constant(
                        name, self.start[each.getId()], {"about": "size of an SBML compartment"}
                    )

    def transitions(self, reaction: Any, totals: dict[str, dict[str, int]]) -> list[dict[str, Any]]:
        if (law := reaction.getKineticLaw()) is None:
            raise InputError("it has no kinetic law")
        local = {}
        for each in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            local[each.getId()] = self.fresh(f"{reaction.getId()}_{each.getId()}")
            with located(f"parameter {each.getId()!r}"):
                self.add_constant(local[each.getId()], each.getValue() if each.isSetValue() else math.nan, {})
        rate = self.text(law.getMath(), local)
        if reaction.getReversible() and (" - " in rate or "(-" in f"({rate}"):
            raise InputError(
                "a reversible reaction is not supported, because its net rate does not say how often each "
                'direction fires; write it as two, or set reversible="false" if its rate is never negative'
            )
        taken = self.side(reaction.getListOfReactants(), totals)
        given = self.side(reaction.getListOfProducts(), totals)
        entry = {"name": reaction.getId(), "from": taken, "to": given, "rate": rate} | annotation(reaction)
        return [entry] if taken != given else []  # one between fixed species changes nothing

    def side(self, references: Any, totals: dict[str, dict[str, int]]) -> dict[str, int]:
        amounts: collections.Counter[str] = collections.Counter()
        for each in references:
            if (species := self.sbml.getSpecies(each.getSpecies())) is None:
                raise InputError(f"not valid SBML: {each.getSpecies()!r} is not a declared species")
            if species.getId() in self.rules and not _is_fixed(species):
                raise InputError(f"not valid SBML: both it and a rule change {species.getId()!r}")
            if not _is_fixed(species):
                amounts[self.name[species.getId()]] += int(each.getStoichiometry())
        for total, weights in totals.items():
            amounts[total] = sum(weight * amounts[part] for part, weight in weights.items())
        return dict(+amounts)


def _is_fixed(species: Any) -> bool:
    return bool(species.getBoundaryCondition() or species.getConstant())


def _extras(element: Any) -> dict[str, Any]:
    return {key: value for key, value in annotation(element).items() if key != "name"}


def _known(value: float, what: str) -> float:
    if math.isnan(value):
        raise InputError(f"it has no {what}")
    return value


def _initial_values(document: Any) -> dict[str, float]:
    """Species' amounts, parameters' values and compartments' sizes at the start; NaN where there is none."""
    copy = document.clone()
    sbml = copy.getModel()
    if sbml.getNumInitialAssignments():
        libsbml.SBMLTransforms.expandInitialAssignments(sbml)
    for each in sbml.getListOfInitialAssignments():
        raise InputError(f"the initial assignment to {each.getSymbol()!r} cannot be worked out")
    values = {
        each.getId(): each.getSize() if each.isSetSize() else math.nan
        for each in sbml.getListOfCompartments()
    }
    values |= {
        each.getId(): each.getValue() if each.isSetValue() else math.nan
        for each in sbml.getListOfParameters()
    }
    for each in sbml.getListOfSpecies():
        concentration = each.getInitialConcentration() if each.isSetInitialConcentration() else math.nan
        in_volume = concentration * values.get(each.getCompartment(), math.nan)
        values[each.getId()] = each.getInitialAmount() if each.isSetInitialAmount() else in_volume
    return values


def _time_unit(sbml: Any) -> str:
    name = sbml.getTimeUnits() or "time"
    definition = sbml.getUnitDefinition(name)
    if (
        definition is not None
        and definition.getNumUnits() == 1
        and (unit := definition.getUnit(0)).isSecond()
    ):
        seconds = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 99)
        name = next((each for each in SECONDS if math.isclose(SECONDS[each], seconds, rel_tol=1e-3)), name)
    return "time unit" if name == "time" else name
