"""`export`: write a model as SBML, or as a model file."""

from pathlib import Path
from typing import Annotated

from typer import Option, echo

from experiments.cli import invocation
from experiments.commands import options
from experiments.results.request import safe_name
from ode_reference.errors import InputError
from ode_reference.reports.text import as_json, printable
from ode_reference.storage.text import as_letters

_FORMATS = {".xml": "sbml", ".sbml": "sbml", ".toml": "toml"}


def export(
    model: options.ModelName,
    set: options.Set = None,
    r0: options.R0 = None,
    control: options.Control = None,
    schedule: options.ScheduleFile = None,
    format: Annotated[
        str | None, Option("--format", metavar="sbml|toml", help="Default: by the ending of --out, or SBML.")
    ] = None,
    out: Annotated[
        Path | None,
        Option("--out", metavar="FILE|DIR", help="An .xml or .toml file, or a folder. Default: print it."),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a file that holds something else.")
    ] = False,
    json: invocation.Json = False,
) -> None:
    """Write a model as SBML Level 3, for other tools, or as a model file."""
    from experiments.results.export import export_text, save_export

    by_ending = _FORMATS.get(out.suffix.lower()) if out else None
    format, loaded = format or by_ending or "sbml", options.load_model(model, set, r0)
    constants = options.assignments("--control", control)
    text = export_text(loaded, format, options.load_schedule(schedule, loaded), constants)
    if out is None:  # as bytes, because both formats are UTF-8 whatever the terminal's encoding
        return print(as_json({"format": format, "text": text})) if json else echo(text.encode(), nl=False)
    if by_ending is None:
        out /= f"{safe_name(loaded.name)}.{'xml' if format == 'sbml' else 'toml'}"
    elif by_ending != format:
        raise InputError(f"--format {format} does not suit the name {out}")
    save_export(out, text, overwrite)
    print(as_json({"format": format, "file": as_letters(str(out))}) if json else printable(f"Wrote {out}"))
