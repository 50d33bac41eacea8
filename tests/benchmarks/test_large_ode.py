"""First use of `analyze` and `optimize` on large models, against a small model's."""

import re
import resource
import subprocess
import sys

import numpy as np
import pytest

from ode_reference import load, optimize
from tests.support import ROSS_MACDONALD, shared
from tests.villages import ring_text


def first_use(command, text, folder):
    """Seconds of processor time. One rate gains a power that none has had, so the model is compiled."""
    power = 1 + np.random.default_rng().random()
    (path := folder / "new.toml").write_text(
        re.sub(r'rate = "([^"]*)"', rf'rate = "(\1)*(1+1e-9*a)^{power}"', text, count=1)
    )
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "experiments", command, path], capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@pytest.mark.parametrize(("command", "name"), [("analyze", "meta40"), ("optimize", "age20")])
def test_a_large_model_against_a_small_one(command, name, record, tmp_path):
    small, large = ROSS_MACDONALD.read_text(), shared(f"cases/large/{name}.toml").read_text()
    first_use("optimize", small, tmp_path)  # which compiles the algorithms
    unit = sum(min(first_use(each, small, tmp_path) for _ in range(2)) for each in ("analyze", "optimize"))
    seconds = min(first_use(command, large, tmp_path) for _ in range(2))
    work = f"First `{command}` of {name}, against a small model's `analyze` and `optimize`"
    record(work, seconds / unit, "4", f"{seconds:.1f} s against {unit:.1f} s")
    assert seconds <= 4 * unit


def test_optimising_is_linear_in_the_villages(record, tmp_path):
    few, many = (first_use("optimize", ring_text(villages), tmp_path) for villages in (40, 500))
    record("First `optimize` of 500 villages, against 40", many / few, "12.5", f"{many:.1f} s")
    assert many <= 12.5 * few


def test_the_plan_for_twenty_ages_against_ipopt(record):
    """On equations typed separately, with RK4 over each half day and a control that is linear over five."""
    casadi, model = pytest.importorskip("casadi"), load(shared("cases/large/age20.toml"))
    p, x, u = model.values, casadi.SX.sym("x", 63), casadi.SX.sym("u")
    psi, cure = (casadi.DM([p[f"{name}{k}"] for k in range(20)]) for name in ("psi", "r"))
    s, i, r, v, z = x[0:60:3], x[1:60:3], x[2:60:3], x[60], x[61]
    bites, ageing = (1 - u) * p["a"] / casadi.dot(psi, s + i + r), np.eye(20, k=-1) - np.diag([1] * 19 + [0])
    passing, births = casadi.DM(p["ag"] * ageing - p["mu"] * np.eye(20)), p["B"] * np.eye(20)[0]
    cases, infected = bites * p["b"] * z * psi * s, bites * p["c"] * v * casadi.dot(psi, i)
    people = casadi.horzcat(
        passing @ s + births - cases + p["om"] * r,
        passing @ i + cases - cure * i,
        passing @ r + cure * i - p["om"] * r,
    )
    rest = p["lam"] - infected - p["g"] * v, infected - p["g"] * z, casadi.sum1(i) + 200 * u**2
    f = casadi.Function("f", [x, u], [casadi.vertcat(casadi.vec(people.T), *rest)])
    at, h = casadi.SX.sym("at", 3), 0.5
    k1 = f(x, at[0])
    k2 = f(x + h / 2 * k1, at[1])
    k3 = f(x + h / 2 * k2, at[1])
    step = casadi.Function("step", [x, at], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3, at[2]))])
    knots, times = casadi.MX.sym("knots", 74), (np.arange(730)[:, None] + [0, 0.5, 1]).ravel() * h
    levels = casadi.sparsify(casadi.DM(np.maximum(1 - np.abs(times[:, None] / 5 - np.arange(74)), 0))) @ knots
    cost = step.fold(730)(np.append(model.initial_state, 0), casadi.reshape(levels, 3, 730))[-1]
    options = {"print_level": 0, "sb": "yes", "hessian_approximation": "limited-memory", "tol": 1e-7}
    solver = casadi.nlpsol(
        "solver", "ipopt", {"x": knots, "f": cost / 1e3}, {"ipopt": options, "print_time": False}
    )
    theirs, ours = 1e3 * float(solver(x0=0.5, lbx=0, ubx=0.9)["f"]), optimize(model).cost
    record("The least cost of age20, against IPOPT's", f"{ours / theirs:.6f}", "1", f"{ours:,.2f}")
    assert ours == pytest.approx(theirs, rel=1e-4)
