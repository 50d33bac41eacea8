"""The memory of a stochastic fit, as its chains grow."""

from tests.experiments.fit.posteriors import posterior
from tests.support import peak_bytes

SHORT, LONG, PARTICLES = 6_000, 60_000, 32


def fit_with(samples):
    return lambda: posterior((2, 1, 3), bounds={"beta": (0.02, 0.6)}, samples=samples, particles=PARTICLES)


def test_memory_does_not_grow_with_the_chains_beyond_their_draws(record):
    posterior((2, 1, 3), bounds={"beta": (0.02, 0.6)}, samples=100)  # compiles and imports
    short, long = peak_bytes(fit_with(SHORT)), peak_bytes(fit_with(LONG))
    each = (long - short) / (LONG - SHORT)
    detail = f"{short / 1e6:.1f} MB, then {long / 1e6:.1f} MB"
    record("memory of a stochastic fit, bytes for each further sample", each, "under 100", detail)
    assert each < 100  # a dozen numbers, where one filter's particles take thousands
