"""SBML in and out. Importing any module here needs the `sbml` extra."""

import importlib.util

from ode_reference.errors import missing_extra

if importlib.util.find_spec("libsbml") is None:
    raise missing_extra("sbml", "SBML")
