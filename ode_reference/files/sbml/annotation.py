"""What a model file says and SBML cannot, such as who is infected, rides along as JSON in annotations."""

import json
from typing import Any
from xml.sax.saxutils import escape

from ode_reference.errors import InputError

_NAMESPACE = "urn:malaria-abm:sbml:1"
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800, "year": 31557600}


def annotate(element: Any, entries: dict[str, Any]) -> None:
    if entries:
        text = escape(json.dumps(entries).replace("&", "\\u0026"))  # libsbml would take &lt; for an entity
        element.setAnnotation(f'<annotation><malaria xmlns="{_NAMESPACE}">{text}</malaria></annotation>')


def annotation(element: Any) -> dict[str, Any]:
    outer = element.getAnnotation()
    for position in range(outer.getNumChildren() if outer is not None else 0):
        if (node := outer.getChild(position)).getURI() == _NAMESPACE:
            try:
                return dict(json.loads(node.getChild(0).getCharacters()))
            except (ValueError, TypeError, RecursionError):
                raise InputError(f"the malaria-abm annotation of {element.getId()!r} is damaged") from None
    return {}
