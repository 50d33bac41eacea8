"""`run`: carry out a study, or repeat or finish what a result folder holds."""

import os
import sys
from typing import Annotated

from typer import Argument, Option

from experiments.cli import invocation
from experiments.cli.invocation import Output, finish, perform, show
from experiments.commands import options
from experiments.results.destination import PENDING
from experiments.results.manifest import MANIFEST, read_manifest
from experiments.studies.report import listing
from experiments.studies.study_file import find_study, read_study, shipped_studies
from ode_reference.errors import InputError
from ode_reference.storage.text import user_path


def run(
    study: Annotated[
        str | None,
        Argument(metavar="[STUDY]", help="A study file, a shipped study's name, or a result folder."),
    ] = None,
    runs: Annotated[int | None, Option("--runs", help="Use this many runs instead, to try a study.")] = None,
    seed: Annotated[int | None, Option("--seed", help="Use this seed instead of the study's.")] = None,
    workers: options.Workers = None,
    json: invocation.Json = False,
    out: invocation.Out = None,
    overwrite: invocation.Overwrite = False,
    scheduler: invocation.Scheduler = None,
) -> None:
    """Run a study, or repeat or finish a result folder. Without STUDY, list the shipped studies."""
    output = Output(json, out, overwrite, scheduler, workers)
    if study is None:
        return show(listing(), output)
    path = user_path(study)
    folder = path.parent if path.name == MANIFEST else path
    if not os.path.isdir(folder) or study in shipped_studies():
        if os.path.isdir(folder) and (out is None or out.resolve() != folder.resolve()):
            print(f"Running the shipped study. For the folder, write ./{study}", file=sys.stderr)
        request, own_workers = read_study(find_study(study), runs=runs)
        request = request if seed is None else request.with_seed(seed)
        report = perform(request, output._replace(workers=own_workers if workers is None else workers))
    elif runs is not None or seed is not None:
        raise InputError("a folder is repeated as it was, so --runs and --seed do not apply")
    elif os.path.isfile(folder / PENDING):
        report = perform(read_manifest(folder / PENDING).request, output._replace(out=out or folder))
    else:
        from experiments.results.agreement import repeat

        report = repeat(folder, lambda request: perform(request, output))
    finish(report)
