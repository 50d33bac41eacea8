import ast
import logging
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from importlib.util import resolve_name

import numpy as np
import pytest
from numba.core import codegen

from ode_reference.native import cache
from ode_reference.native.bundles import bundle
from ode_reference.storage import sources


def doubled(value):
    return 2 * value


def first_field(pair):
    return pair.low


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MALARIA_ABM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def was_compiled():
    """Whether a new kernel of `doubled`, as a later command would make, finds nothing to load."""
    kernel = cache.kernel(doubled)
    assert kernel(21) == 42
    return not kernel.stats.cache_hits


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:200], flip_a_bit])
def test_a_damaged_file_is_compiled_again_and_replaced(folder, damage):
    assert was_compiled() and not was_compiled()
    [file] = folder.rglob("*.bin")
    file.write_bytes(damage(file.read_bytes()))
    assert was_compiled() and not was_compiled()


def test_a_folder_deleted_midway_is_made_again(folder):
    kernel = cache.kernel(doubled)
    kernel(1)
    shutil.rmtree(folder)
    assert kernel(1.5) == 3 and len(list(folder.rglob("*.bin"))) == 1


@pytest.mark.parametrize("number", [28, 30], ids=["full", "read-only"])
def test_a_folder_that_takes_nothing_is_named_and_done_without(folder, monkeypatch, caplog, number):
    def refuse(descriptor):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", refuse)
    source = f"import numba\nf = numba.cfunc('float64()', cache=True)(lambda: {number}.0)\n"
    with caplog.at_level(logging.INFO, "malaria_abm"):
        assert was_compiled() and cache.generated_module(source).f.ctypes() == number
    assert caplog.text.count(os.strerror(number)) == 2
    assert not [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("owner", "name"),
    [(sources, "version"), (codegen.CPUCodegen, "magic_tuple")],
    ids=["release", "processor"],
)
def test_code_is_not_shared_with_another(folder, monkeypatch, owner, name):
    assert was_compiled()
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, lambda *arguments: "another")
        assert was_compiled()
    assert not was_compiled()


def test_tuples_that_differ_only_in_the_order_of_their_fields_do_not_share_code(folder):
    for fields in (["low", "high"], ["high", "low"]):
        assert cache.kernel(first_field)(namedtuple("Pair", fields)(low=1, high=2)) == 1


@cache.outlined
def move_low_to_high(pair):
    pair.high[0] = pair.low


def use_bundle(pair):
    move_low_to_high(pair)


def test_a_bundle_is_handed_on_whatever_the_order_of_its_fields(folder):
    for fields in (["low", "high"], ["high", "low"]):
        pair = bundle(namedtuple("Pair", fields))(low=3.0, high=np.zeros(1))
        cache.lean_kernel(use_bundle)(pair)
        assert pair.high[0] == 3


def test_the_imports_found_include_all_that_pythons_parser_finds():
    for file in (file for package in sources.PACKAGES for file in (sources.ROOT / package).rglob("*.py*")):
        if file.suffix not in (".py", ".pyi"):
            continue
        text, package = file.read_text(encoding="utf-8"), ".".join(file.relative_to(sources.ROOT).parts[:-1])
        found, tree = set(sources._direct_imports(text, file.parent)), ast.parse(text)
        tree.body = [
            each for each in tree.body if getattr(getattr(each, "test", 0), "id", 0) != "TYPE_CHECKING"
        ]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                origin = getattr(node, "module", None) or ""
                origin = resolve_name("." * getattr(node, "level", 0) + origin, package)
                for name in (f"{origin}.{each.name}".strip(".") for each in node.names):
                    assert set(sources._files_of(name) or sources._files_of(origin)) <= found, (file, name)


def test_imports_are_followed_through_lazy_exports_and_no_further_than_needed():
    model = sources.ROOT / "ode_reference/definition/model.py"
    assert model in sources.imported_files("from ode_reference import Model")
    assert model not in sources.imported_files("from ode_reference import (\n    limits,  # (few)\n)")


@pytest.mark.slow
def test_a_constant_from_another_folder_changes_the_code_and_the_release(folder, tmp_path):
    for package in sources.PACKAGES:
        shutil.copytree(sources.ROOT / package, tmp_path / package)
    (tmp_path / "abm/between.py").write_text("from ode_reference.far import FAR\nNEAR = FAR + 1\n")
    (tmp_path / "experiments/near.py").write_text(
        "from abm.between import NEAR\nfrom ode_reference.native.cache import kernel\n"
        "@kernel\ndef value():\n    return NEAR\n"
    )
    (far := tmp_path / "ode_reference/far.py").write_text("FAR = 1")

    def run(midway=""):
        script = (
            f"import abm.between\n{midway}\n"
            "from experiments.near import value; from ode_reference.storage.sources import release\n"
            "print(value(), len(value.stats.cache_hits), release())"
        )
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, text=True).split(" ", 2)

    first = run()
    (tmp_path / "abm/unrelated.py").write_text("")
    second = run()
    assert (first[:2], second[:2]) == (["2", "0"], ["2", "1"]) and first[2] != second[2]
    far.write_text("FAR = 5")
    assert run()[0] == "6"
    # A notebook that outlives an upgrade must not file its old code under the new sources.
    assert (
        run(f"import pathlib, time; time.sleep(2); pathlib.Path({str(far)!r}).write_text('FAR = 8')")[0]
        == "6"
    )
    assert run()[0] == "9"
