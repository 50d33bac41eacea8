"""Each paper's equations and values, typed from the paper and not from the model files."""

from math import exp, pi, sin
from types import SimpleNamespace

import numpy as np
import pytest

import ode_reference
from ode_reference.symbolic.functions import float_function
from tests.support import BUILTIN


def antibody(v, t):
    """System (2.1) and objective (6.1), with the one flow c u2 split by rho2 as the prose has it."""
    bitten = (1 - v.u1) * v.b * v.beta_h * v.Iv * v.Sh / (1 + v.v_h * v.Iv)
    biting = (1 - v.u1) * v.b * v.beta_v * v.Ih * v.Sv / (1 + v.v_v * v.Ih)
    to_susceptible = v.m * (1 - v.rho1) + v.c * v.u2 * (1 - v.rho2)
    to_immune = v.m * v.rho1 + v.c * v.u2 * v.rho2
    return {
        "Sh": v.Lambda_h - bitten + to_susceptible * v.Ih + v.w * v.Rh - v.mu * v.Sh,
        "Eh": bitten - (v.alpha1 + v.mu) * v.Eh,
        "Ih": v.alpha1 * v.Eh - (v.m + v.c * v.u2 + v.delta + v.mu) * v.Ih,
        "Rh": to_immune * v.Ih - (v.mu + v.w) * v.Rh,
        "Sv": v.Lambda_v - biting - v.eta * v.Sv,
        "Ev": biting - (v.alpha2 + v.eta) * v.Ev,
        "Iv": v.alpha2 * v.Ev - v.eta * v.Iv,
        "cost": v.A1 * v.Eh + v.A2 * v.Ih + v.B1 / 2 * v.u1**2 + v.B2 / 2 * v.u2**2,
    }


def rwanda(v, t):
    """System (9) and objective (10), with the logistic curves of section 2.2."""
    humans, mosquitoes = v.lambda_h / v.mu_h, v.lambda_m / v.mu_m
    saturation_h = (v.Sh0 + (humans - v.Sh0) * exp(-v.alpha * t)) / (humans * v.Sh0)
    saturation_m = (v.Sm0 + (mosquitoes - v.Sm0) * exp(-v.nu * t)) / (mosquitoes * v.Sm0)
    gamma = v.k * exp(-v.k * v.tau) / (1 - exp(-v.k * v.tau))
    bitten = (1 - v.v1) * v.b * v.beta_h * v.Sh * saturation_h * v.Im
    biting = (1 - v.v1) * v.b * v.beta_m * v.Sm * saturation_m * v.Ih
    killed = v.phi1 * v.v1 + v.phi2 * v.v2
    return {
        "Sh": v.lambda_h - bitten - v.mu_h * v.Sh + gamma * v.Rh,
        "Eh": bitten - (v.mu_h + v.eta_h) * v.Eh,
        "Ih": v.eta_h * v.Eh - (v.mu_h + v.delta_h + v.rho_h + v.phi3 * v.v3) * v.Ih,
        "Rh": (v.rho_h + v.phi3 * v.v3) * v.Ih - (v.mu_h + gamma) * v.Rh,
        "Sm": v.lambda_m - biting - (v.mu_m + killed) * v.Sm,
        "Em": biting - (v.mu_m + v.eta_m + killed) * v.Em,
        "Im": v.eta_m * v.Em - (v.mu_m + killed) * v.Im,
        "cost": v.A * v.Eh + v.B * v.Ih + v.C * v.Im + v.D * v.v1**2 + v.E * v.v2**2 + v.F * v.v3**2,
    }


def knowlesi(v, t):
    """System (13) and objective (14), whose third and last terms are read as the prose gives them."""
    biting = (1 - v.u2) * v.beta1 * v.Ih * v.Sm
    return {
        "Sm": v.Lambda_m * (1 - v.u1) - biting - (v.mu_m + v.d * v.u2) * v.Sm,
        "Im": biting - (v.mu_m + v.d * v.u2) * v.Im,
        "Ih": v.Lambda_h * v.Im * (1 - v.u3) - (v.mu_h + v.mu0 + v.a1 * v.u3) * v.Ih,
        "cost": v.A1 * v.Ih + v.A2 * v.Sm + v.A3 * v.Im + v.B1 * v.u1**2 + v.B2 * v.u2**2 + v.B3 * v.u3**2,
    }


def drc(v, t):
    """System (4.3), with alpha_m for its bare alpha, and objective (4.1)."""
    humans = v.Sh + v.Eh + v.Ih + v.Rh
    force_h = (1 - v.u1) * v.sigma_m * v.beta_h * v.Im / humans
    force_m = (1 - v.u3) * v.sigma_m * (v.beta_m * v.Ih + v.beta_mh * v.Rh) / humans
    effort = v.c1 / 2 * v.u1**2 + v.c2 / 2 * v.u2**2 + v.c3 / 2 * v.u3**2
    return {
        "Sh": v.Lambda_h - force_h * v.Sh - v.mu * v.Sh + v.rho * v.Rh,
        "Eh": force_h * v.Sh - (v.alpha_h + v.mu) * v.Eh,
        "Ih": v.alpha_h * v.Eh - (v.gamma_h + v.mu + v.delta + v.c * v.u2) * v.Ih,
        "Rh": (v.gamma_h + v.c * v.u2) * v.Ih - (v.rho + v.mu) * v.Rh,
        "Sm": v.Lambda_m - force_m * v.Sm - (v.zeta + v.d1 * v.u1) * v.Sm,
        "Em": force_m * v.Sm - (v.alpha_m + v.zeta + v.d1 * v.u1) * v.Em,
        "Im": v.alpha_m * v.Em - (v.zeta + v.d1 * v.u1) * v.Im,
        "cost": v.A1 * v.Eh + v.A2 * v.Ih + v.A3 * v.Im + effort,
    }


def seasonal(v, t):
    """System (6) and objective (9), with the birth formula's time in months."""
    humans, months = v.Sh + v.Ih + v.Rh, t / v.month
    beta_h = v.beta1 * v.eps_h * v.phi * v.Iv / humans
    beta_v = v.beta2 * v.eps_v * v.phi * v.Ih / humans
    births = v.b_v * (1 + v.amp1 * sin(2 * pi / 6 * (months + 10)) + v.amp2 * sin(2 * pi / 12 * (months - 4)))
    effort = v.C3 * v.u1**2 + v.C4 * v.u2**2 + v.C5 * v.u3**2 + v.C6 * v.u4**2
    return {
        "Sh": v.b_h + v.gamma * v.Rh - (1 - v.u1) * beta_h * v.Sh - v.d_h * v.Sh - v.u2 * v.Sh,
        "Ih": (1 - v.u1) * beta_h * v.Sh - (v.theta + v.psi + v.d_h + v.q * v.u4) * v.Ih,
        "Rh": v.theta * v.Ih - (v.gamma + v.d_h) * v.Rh + v.u2 * v.Sh + v.q * v.u4 * v.Ih,
        "Sv": births - (1 - v.u1) * beta_v * v.Sv - v.d_v * v.Sv - v.p * v.u3 * v.Sv,
        "Iv": (1 - v.u1) * beta_v * v.Sv - v.d_v * v.Iv - v.p * v.u3 * v.Iv,
        "cost": 0.5 * (v.C1 * v.Ih + v.C2 * v.Iv + effort),
    }


EQUATIONS = {each.__name__: each for each in (antibody, rwanda, knowlesi, drc, seasonal)}
PRINTED = {
    "antibody": """Lambda_h 0.0043 Lambda_v 0.0071 b 0.39 mu 0.0000472 w 0.00274 eta 0.1 beta_h 0.048
        beta_v 0.48 alpha1 0.08333 alpha2 0.48 m 0.0035 delta 0.083 rho1 0.23 rho2 0.331 v_h 0.29 v_v 0.3""",
    "rwanda": """lambda_h 29.3285 b 39.4232 beta_h 0.9802 delta_h 5.9195 rho_h 6.0048 nu 14.0843
        lambda_m 17.6182 beta_m 0.9517 mu_m 4.9498 mu_h 0.8636 eta_h 46.9972 k 26.4648 tau 26.4639
        eta_m 0.8227 alpha 28.6799""",
    "knowlesi": """Lambda_m 0.003200 beta1 0.500000 mu_m 0.000047 Lambda_h 0.001000 mu_h 0.000045
        mu0 0.000038 A1 5 B1 5 B2 5 B3 5 Ih 10 Sm 1000 Im 0""",
    "drc": """zeta 0.0714 beta_h 0.048 beta_m 0.48 Lambda_m 500 mu 0.0000472 sigma_m 0.39 Lambda_h 1.5
        beta_mh 0.048 rho 0.0146 gamma_h 0.003704 delta 0.0003454 alpha_h 0.07333 alpha_m 0.21""",
    "seasonal": """psi 0.05 beta1 0.8333 beta2 0.09 b_v 1000 d_h 0.00004 eps_v 0.2 phi 0.502 eps_h 0.2
        theta 0.005 d_v 0.1429 gamma 0.7902 b_h 100 p 0.25 q 0.45 C3 20 C4 10 C5 40 C6 25
        Sh 8000 Ih 5000 Rh 3000 Sv 700 Iv 400""",
}
CHOSEN = {
    "antibody": "c 0.5 A1 1 A2 1 B1 2 B2 2 Sh 85 Eh 2 Ih 2 Rh 0 Sv 0.05 Ev 0.005 Iv 0.015",
    "rwanda": """phi1 1 phi2 2 phi3 6 A 1 B 1 C 1 D 1 E 1 F 1 Sh0 30 Sm0 3
        Sh 30 Eh 0.5 Ih 1.5 Rh 1 Sm 3 Em 0.3 Im 0.1""",
    "knowlesi": "d 0.1 a1 0.1 A2 5 A3 5",
    "drc": """c 0.05 d1 0.05 A1 1 A2 1 A3 1 c1 500 c2 500 c3 500
        Sh 30000 Eh 100 Ih 500 Rh 100 Sm 6700 Em 100 Im 200""",
    "seasonal": "amp1 0.2 amp2 0.5 month 30.4375 C1 1 C2 1",
}


def pairs(text):
    words = text.split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


def from_table(model, values, t):
    equations = model.equations
    groups = (equations.states, equations.controls, equations.parameters)
    evaluate = float_function([*equations.drift, equations.cost], equations.slots)
    numbers = evaluate(t, *([values[symbol.name] for symbol in group] for group in groups))
    return dict(zip([*model.compartment_names, "cost"], numbers, strict=True))


@pytest.mark.parametrize("name", BUILTIN)
def test_the_table_gives_the_papers_right_hand_side_and_cost(name):
    model, random = ode_reference.load(name), np.random.default_rng(1)
    for _ in range(25):
        # With every value near 1 no term is too small to show, as rwanda's 1e-303 would be.
        values = {each: random.uniform(0.1, 0.9) for each in [*model.values, *model.control_names]}
        t = random.uniform(0, 5)
        expected = EQUATIONS[name](SimpleNamespace(**values), t)
        assert from_table(model, values, t) == pytest.approx(expected, rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("name", BUILTIN)
def test_they_also_agree_around_the_default_values(name):
    model, random = ode_reference.load(name), np.random.default_rng(2)
    for _ in range(10):
        values = model.values | {each: random.uniform() for each in model.control_names}
        values |= {each.name: (each.initial + 0.01) * random.lognormal() for each in model.compartments}
        t = model.horizon * random.uniform() ** 4
        expected = EQUATIONS[name](SimpleNamespace(**values), t)
        assert from_table(model, values, t) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", BUILTIN)
def test_values_are_the_papers_or_are_marked_chosen(name):
    model = ode_reference.load(name)
    assert model.values == pairs(PRINTED[name]) | pairs(CHOSEN[name])
    for entry in (*model.parameters, *model.compartments):
        expected = ("chosen",) if entry.name in pairs(CHOSEN[name]) else ("Table ", "section ")
        assert entry.source.startswith(expected), entry.name
        assert entry.about


@pytest.mark.parametrize(
    ("name", "unit", "horizon", "size", "r0_parameter", "infected", "controls"),
    [
        ("antibody", "day", 100, 1000, "b", "Eh Ih Ev Iv", "u1 u2"),
        ("rwanda", "year", 5, 1000, "b", "Eh Ih Em Im", "v1 v2 v3"),
        ("knowlesi", "day", 100, 1, "beta1", "Im Ih", "u1 u2 u3"),
        ("drc", "day", 365, 1, "sigma_m", "Eh Ih Rh Em Im", "u1 u2 u3"),
        ("seasonal", "day", 30, 1, "phi", "Ih Iv", "u1 u2 u3 u4"),
    ],
)
def test_settings(name, unit, horizon, size, r0_parameter, infected, controls):
    model = ode_reference.load(name)
    assert (model.time_unit, model.horizon, model.size) == (unit, horizon, size)
    assert (model.r0_parameter, model.infected) == (r0_parameter, tuple(infected.split()))
    assert [(each.name, each.min, each.max) for each in model.controls] == [
        (u, 0, 1) for u in controls.split()
    ]
    assert model.humans == tuple(each for each in model.compartment_names if each.endswith("h"))


@pytest.mark.parametrize("name", BUILTIN)
def test_deaths_and_treatment_can_be_counted_apart(name):
    model = ode_reference.load(name)
    assert [(each.origin, each.target) for each in model.transitions if each.disease_death] == [("Ih", None)]
    assert any(each.startswith("treatment") for each in model.transition_names)
    assert [each.name for each in model.infections if each.target in model.humans] == ["human infection"]
