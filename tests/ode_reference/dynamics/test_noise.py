import numpy as np
import pytest

from ode_reference import InputError, Schedule, linear_noise, load
from tests.abm.laws import CROWDED, host_vector
from tests.support import BUILTIN, REFERENCE, small_model


def test_a_chain_of_decays_is_multinomial():
    model = small_model(
        [("first", "A", "B", "2 * A"), ("second", "B", None, "B")], {"A": 5, "B": 0}, horizon=2
    )
    noise = linear_noise(model, size=100, points=5)
    a = np.exp(-2 * noise.time)
    b = 2 * (np.exp(-noise.time) - a)
    np.testing.assert_allclose(noise.mean["B"], 500 * b, rtol=1e-6)
    np.testing.assert_allclose(noise.sd["B"] ** 2, 500 * b * (1 - b), rtol=1e-6)
    np.testing.assert_allclose(noise.covariance[:, 0, 1], -500 * a * b, rtol=1e-6)
    np.testing.assert_allclose(noise.events["second"], 500 * (1 - a - b), rtol=1e-6, atol=1e-9)
    assert not noise.bias["B"].any()


def test_sis_settles_to_its_known_variance_and_bias():
    """For SIS the quasi-stationary variance is N / R0, and the mean lies 1 / (R0 - 1) below the ODE."""
    rows = [("infection", "S", "I", "3 * S * I"), ("recovery", "I", "S", "I")]
    noise = linear_noise(small_model(rows, {"S": 0.9, "I": 0.1}, horizon=30), size=600, points=2)
    assert noise.sd["I"][-1] ** 2 == pytest.approx(200, rel=1e-5)
    assert noise.bias["I"][-1] == pytest.approx(-0.5, rel=1e-5)


def test_births_under_a_schedule_are_poisson():
    model = small_model([("birth", None, "A", "10 * u")], {"A": 0}, controls=["u"])
    schedule = Schedule([1, 3, 3, 4.001, 4.002, 4.003], {"u": [0, 1, 0, 0, 1, 0]})
    noise = linear_noise(model, schedule=schedule, points=6)
    np.testing.assert_allclose(noise.sd["A"] ** 2, [0, 2.5, 10, 10.01, 10.01, 10.01], rtol=1e-6)


@pytest.mark.parametrize("name", BUILTIN)
def test_its_mean_is_the_ode(name):
    noise = linear_noise(load(name), size=1, points=2)
    final = {compartment: mean[-1] for compartment, mean in noise.mean.items()}
    assert final == pytest.approx(REFERENCE[name]["final_state"], rel=1e-4)


def test_a_rate_with_no_slope_is_refused():
    model = small_model([("birth", None, "A", "1 + sqrt(A)")], {"A": 0})
    with pytest.raises(InputError, match="slope is not finite"):
        linear_noise(model)


def test_summary_and_figure_show_each_compartment():
    noise = linear_noise(host_vector(CROWDED), points=4)
    table = noise.summary().set_index(["compartment", "time"])
    assert table.loc[("Im", 2.0), "sd"] == noise.sd["Im"][2]
    assert [panel.get_title() for panel in noise.plot().axes] == ["Sh", "Ih", "Sm", "Im"]
