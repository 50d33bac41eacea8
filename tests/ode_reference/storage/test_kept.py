"""Each `kept(function)` has a memory of its own, and so stands for a later process."""

import copy
import ctypes
import os
import shutil
import time

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from ode_reference.definition.parts import Round, Transition
from ode_reference.errors import InputError
from ode_reference.native import cache
from ode_reference.storage import entries, sources
from ode_reference.storage import kept as keeping
from ode_reference.storage.derived import ADDRESSES, Derived
from ode_reference.storage.kept import kept
from ode_reference.symbolic.functions import float_function

SEVEN = "import numba\nf = numba.cfunc('float64()', cache=True)(lambda: 7.0)\n"
X = sympy.Symbol("x")
calls = []


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MALARIA_ABM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sources, "all_files", lambda: [sources.ROOT / "abm/engine.py"])  # for speed
    monkeypatch.setattr(sources, "release", lambda: "a release")
    keeping._code.cache_clear()
    calls.clear()
    yield tmp_path / "cache"
    keeping._code.cache_clear()


def echo(value):
    calls.append(value)
    return repr(value)


def was_derived(value=1):
    before = len(calls)
    assert kept(echo)(value) == repr(value)
    return len(calls) > before


class Power(Derived):
    def __init__(self, exponent):
        calls.append(exponent)
        self.expression, self.exponent = X**exponent, exponent
        self.function = float_function([self.expression], {X: "t"})
        self.lower = Power(exponent - 1) if exponent > 2 else None


def slope(power):
    return float_function([power.expression.diff(X)], {X: "t"})


@pytest.mark.parametrize(
    "damage",
    [lambda content: b"", lambda content: content[:-1], lambda content: content.replace(b"12345", b"12346")],
)
def test_a_damaged_entry_is_derived_again_and_replaced(folder, damage):
    assert was_derived(12345) and not was_derived(12345)
    [file] = folder.rglob("*.bin")
    file.write_bytes(damage(file.read_bytes()))
    assert was_derived(12345) and not was_derived(12345)


def test_an_entry_under_the_name_of_another_is_not_read(folder):
    assert was_derived(1) and was_derived(2)
    one, other = folder.rglob("*.bin")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert was_derived(1) and was_derived(2)


def test_a_folder_that_is_deleted_full_or_a_file_costs_only_the_derivation(folder, monkeypatch):
    def refuse(descriptor):
        raise OSError(30, os.strerror(30))

    assert was_derived()
    shutil.rmtree(folder)
    assert was_derived() and not was_derived()
    monkeypatch.setattr(os, "fsync", refuse)
    assert was_derived(2) and was_derived(2) and not was_derived()
    shutil.rmtree(folder)
    folder.touch()
    assert was_derived() and was_derived()


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (sources, "release", lambda: "another"),
        (keeping, "_versions", lambda: {"another": "1"}),
        (keeping.sys, "version", "another"),
        (keeping.platform, "machine", lambda: "another"),
    ],
)
def test_entries_are_not_shared_with_other_code(monkeypatch, owner, name, value):
    assert was_derived()
    monkeypatch.setattr(owner, name, value)
    keeping._code.cache_clear()
    assert was_derived() and not was_derived()


@pytest.mark.parametrize("upgraded", ["project", "sympy"])
def test_a_process_that_outlives_an_upgrade_misnames_no_entry(monkeypatch, tmp_path, upgraded):
    assert was_derived(1)
    if upgraded == "sympy":
        monkeypatch.setattr(sympy, "__version__", "0")
    else:
        monkeypatch.setattr(entries, "_START_SECONDS", 0)
        (edited := tmp_path / "edited.py").touch()
        monkeypatch.setattr(sources, "all_files", lambda: [edited])
    assert was_derived(2) and was_derived(2) and not was_derived(1)
    keeping._code.cache_clear()  # as if the upgrade had come before the first look at the cache
    assert was_derived(1)


LEAVES = st.sampled_from([None, 0, 0.0, -0.0, False, "0", b"0", "", "tuple", 0.1, 0.1 + 2**-56])
TEXT = st.sampled_from(["0", "1"])
ROUNDS = st.none() | st.builds(Round, at=st.tuples(TEXT), kind=TEXT, amount=TEXT, every=st.none() | TEXT)
ARGUMENTS = st.recursive(
    LEAVES | st.frozensets(TEXT, max_size=1) | st.builds(Transition, name=TEXT, rate=TEXT, round=ROUNDS),
    lambda parts: st.lists(parts, max_size=2).map(tuple),
    max_leaves=3,
)


@settings(max_examples=25)
@given(st.lists(ARGUMENTS, max_size=8))
def test_arguments_share_a_name_only_if_they_are_the_same(values):
    assert len({repr(keeping._described(each, [])) for each in values}) == len(set(map(repr, values)))


def test_an_argument_that_has_no_name_is_not_kept(folder):
    assert all(was_derived(each) for each in [X, frozenset([X]), Power(2), echo] * 2)
    assert not folder.exists()


def test_an_error_comes_every_time():
    def refuse():
        raise InputError("no")

    for _ in range(2):
        with pytest.raises(InputError):
            kept(refuse)()


def test_sympy_is_derived_again_only_when_asked_for_and_once():
    kept(slope)(kept(Power)(3))
    calls.clear()
    cube = kept(Power)(3)
    values = [each(2.0, [], [], []) for each in (cube.function, cube.lower.function, kept(slope)(cube))]
    assert (values, calls) == ([[8], [4], [12]], [])
    assert (cube.lower.expression, cube.expression, calls) == (X**2, X**3, [3, 2])
    assert kept(slope)(cube.lower)(5.0, [], [], []) == [10] and not hasattr(cube, "misspelt")


def test_a_copy_is_whole_and_shares_no_entry_with_its_original():
    kept(slope)(kept(Power)(2))
    changed = copy.copy(kept(Power)(2))
    assert changed.expression == X**2
    changed.expression = X**5
    assert kept(slope)(changed)(1.0, [], [], []) == [5]


class WithDefault(Derived):
    expression = None

    def __init__(self):
        self.expression = X


def test_sympy_is_never_replaced_by_something_else():
    for _ in range(2):
        assert kept(WithDefault)().expression == X and kept(lambda: (1, X))() == (1, X)


def address():
    calls.append("address")
    return {"at": cache.generated_module(SEVEN).f.address}


def test_an_address_is_kept_as_its_source_and_never_as_a_number(folder):
    first = kept(address)()["at"]
    assert kept(lambda: np.array([first]))() == [first]
    [file] = (folder / "derived").iterdir()
    assert SEVEN.encode() in file.read_bytes() and first in ADDRESSES
    del cache.sys.modules[cache.generated_module(SEVEN).__name__]
    later = kept(address)()["at"]
    assert later != first and ctypes.CFUNCTYPE(ctypes.c_double)(later)() == 7 and calls == ["address"]


def test_the_folder_stays_bounded_and_loses_its_oldest_entries(folder, monkeypatch):
    monkeypatch.setattr(keeping, "_MOST_WRITES", 6)
    search = kept(echo)
    for value in range(20):
        search(value)
    files = sorted((folder / "derived").iterdir())
    assert len(files) == 6
    for age, file in enumerate(files):
        os.utime(file, (time.time() - 60 * age,) * 2)
    (foreign := folder / "derived" / "notes.bin").touch()
    monkeypatch.setattr(keeping, "_MOST_FILES", 4)
    keeping._make_room.cache_clear()
    assert was_derived("new")
    assert [file.exists() for file in files] == [True] * 4 + [False] * 2
    entries.drop_oldest(foreign.parent, 100, most_bytes=10)
    assert list(foreign.parent.iterdir()) == [foreign]
