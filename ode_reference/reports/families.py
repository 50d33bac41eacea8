"""What a page or a figure shows of a model that has too many compartments to show each."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ode_reference.definition.model import Model
    from ode_reference.definition.parts import Compartment

MOST_SHOWN, _MOST_FAMILIES, _MOST_EXAMPLES = 24, 12, 12


def is_crowded(model: "Model") -> bool:
    return len(model.compartments) > MOST_SHOWN


def families(model: "Model") -> dict[str, list[str]]:
    """The compartments under each label. In a crowded model S0, S1 and S_north belong together.

    If names do not fall into a few such families, there is one for each population's infected and one for
    its others. A total of other compartments is in none.

    What nobody leaves may count cases or deaths, or the sum of such counts. So it is added only to others
    of its kind whose names differ by a number, and of many such families only a few are given.
    """
    if not is_crowded(model):
        return {name: [name] for name in model.compartment_names}
    totals, ends = dict(model.totals), _only_entered(model)
    parts = [each for each in model.compartments if each.name not in totals]
    living, counts = ([each for each in parts if (each.name in ends) == kind] for kind in (False, True))
    by_name = _sorted_by(living, lambda name: re.split(r"(?<=.)[\d_]", name)[0])
    if len(by_name) <= _MOST_FAMILIES:
        found = {_label(names): names for names in by_name.values()}
    else:
        found = {
            f"{population}, {'' if infected else 'not '}infected (sum of {len(names):,})": names
            for (population, infected, _), names in _sorted_by(living, lambda name: None).items()
        }
    by_number = _sorted_by(counts, lambda name: re.sub(r"\d+", "0", name))
    apart = {_label(names): names for names in by_number.values()}
    return found | {label: apart[label] for label in spread([*apart], min(len(apart), _MOST_FAMILIES))}


def summed(model: "Model", amounts: Mapping[str, Any]) -> dict[str, Any]:
    """The amounts in each of the `families`."""
    return {
        label: np.sum([amounts[name] for name in names], axis=0) for label, names in families(model).items()
    }


def examples(model: "Model") -> list[str]:
    """Every compartment; or, of a crowded model, a few that are spread evenly through each family."""
    groups = list(families(model).values())
    count = max(_MOST_EXAMPLES // len(groups), 1)
    return [name for names in groups for name in spread(names, count)]


def spread(names: Sequence[str], count: int) -> list[str]:
    return [names[place] for place in np.unique(np.linspace(0, len(names) - 1, count).round().astype(int))]


def examples_note(model: "Model") -> str:
    """For the end of a figure's title."""
    return f" ({len(examples(model))} of {len(model.compartments):,} compartments)" * is_crowded(model)


def sums_note(model: "Model") -> list[str]:
    """A paragraph for after a table of sums, if it is one."""
    count, shown = len(model.compartments), sum(map(len, families(model).values()))
    which = f"The {count:,} compartments" if shown == count else f"Of the {count:,} compartments, {shown:,}"
    return [f"{which} are summed by kind; --out and --json give each one."] * is_crowded(model)


def _only_entered(model: "Model") -> set[str]:
    changes = [change for each in model.transitions for change in each.changes.items()]
    return {name for name, by in changes if by > 0} - {name for name, by in changes if by < 0}


def _sorted_by(compartments: "list[Compartment]", stem: Callable[[str], Hashable]) -> dict[tuple, list[str]]:
    groups = defaultdict(list)
    for each in compartments:
        groups[each.population, each.infected, stem(each.name)].append(each.name)
    return groups


def _label(names: list[str]) -> str:
    return " + ".join(names) if len(names) <= 2 else f"{names[0]} + ... + {names[-1]} ({len(names):,})"
