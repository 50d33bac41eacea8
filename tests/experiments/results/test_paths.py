"""The paths that users give, and the files that are named after their text."""

import json
import math
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import abm
import experiments
import ode_reference
from experiments.results.request import Request, safe_name
from experiments.results.writer import write_results
from ode_reference.reports.report import Report
from ode_reference.storage.entries import cache_folder
from tests.support import ROSS_MACDONALD, small_model


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("MALARIA_ABM_CACHE", str(cache_folder()))
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    shutil.copy(ROSS_MACDONALD, tmp_path / "home/model.toml")
    yield tmp_path / "home"
    assert not (tmp_path / "work/~").exists()


def test_a_tilde_is_the_home_folder_on_the_command_line(cli, home):
    (home / "plan.csv").write_text("time,u1\n0,0.5\n5,0.5\n")
    (home / "study.toml").write_text('[ode]\nmodel = "~/model.toml"\n')
    assert cli("ode", "drc", "--until=5", "--schedule=~/plan.csv", "--out=~/x").code == 0
    assert cli("run", "~/x").code == cli("run", "~/study.toml", "--out=~/y").code == 0
    assert cli("export", "~/model.toml", "--out=~/z/copy.toml").code == 0
    assert experiments.load_results("~/y").folder == home / "y" and (home / "z/copy.toml").is_file()


def test_a_tilde_is_the_home_folder_in_python(home):
    ode_reference.load("~/model.toml").save("~/copy.toml")
    with abm.execution(checkpoints="~/runs"):
        assert (home / "runs").is_dir() and (home / "copy.toml").is_file()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *[("CON", "CON_"), ("aux.v2", "aux_.v2"), ("nul .txt", "nul_ .txt"), ("Com1.", "Com1_")],
        *[("lpt²", "lpt²_"), ("control", "control"), ("com10", "com10"), ('a<b>:"c|?*\n', "a_b___c____")],
        *[("nets. . ", "nets"), ("..", "_"), ("𝛽" * 80, "𝛽" * 60)],
    ],
)
def test_names_are_ones_that_every_system_takes(name, expected):
    assert safe_name(name) == expected


def test_tables_whose_names_would_be_one_file_are_all_kept(tmp_path):
    names = ["nets", "Nets", "nets-2", "a/b", "a:b"]
    tables = {name: pd.DataFrame({"name": [name]}).copy for name in names}
    report = Report(title="", model=None, answer="", blocks=[], data={}, tables=tables)
    write_results(report, Request("models", {}), tmp_path)
    files = list(tmp_path.glob("*.csv"))
    assert len({file.name.casefold() for file in files}) == len(names)
    assert {pd.read_csv(file)["name"][0] for file in files} == set(names)


def test_an_experiment_keeps_a_reserved_name_but_its_folder_does_not(cli, tmp_path):
    study, out = tmp_path / "study.toml", tmp_path / "out"
    study.write_text('[models]\nname = "aux"\n')
    assert list(cli("run", study, "--out", out, "--json").json["experiments"]) == ["aux"]
    assert experiments.load_results(out).experiments["aux"].folder == out / "aux_"
    (out / "aux_").rename(out / "aux")  # as it used to be saved
    assert experiments.load_results(out).experiments["aux"].data == json.loads(
        (out / "aux/result.json").read_bytes()
    )
    study.write_text('[[models]]\nname = "aux"\n[[models]]\nname = "AUX_"\n')
    assert "is taken" in cli("run", study).err


@pytest.mark.slow
def test_letters_outside_ascii_need_no_locale(tmp_path):
    def run(*arguments):
        plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
        command = [sys.executable, "-m", "experiments", *arguments, "--json"]
        done = subprocess.run(command, env=plain, capture_output=True, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    small_model([("decay", "A", None, "β * A")], {"A": 1}, {"β": 1}).save(tmp_path / "modèle")
    for _ in range(2):  # the second time, the folder must be known for this command's own
        found = run("ode", "modèle", "--set", "β=2", "--until", "1", "--out", "été")
        assert found["state"]["A"][-1] == pytest.approx(math.exp(-2), rel=1e-5)
    assert "malaria-abm ode &#x27;modèle&#x27;" in (tmp_path / "été/report.html").read_text("utf-8")
    (tmp_path / "étude.toml").write_text('[models]\nname = "β"\nmodel = "modèle"\n', "utf-8")
    first = run("run", "étude.toml", "--out", "étude")
    assert first == run("run", "étude.toml", "--out", "étude") == run("run", "étude")
    assert first["title"] == "étude" and list(experiments.load_results(tmp_path / "étude").experiments) == [
        "β"
    ]
