"""The Mesa agents against a plain Mesa model, and their time and memory."""

import subprocess
import sys

import pytest

import abm
import ode_reference
from tests.benchmarks.plain_mesa import DailyVillage
from tests.benchmarks.timing import one_core, race
from tests.villages import ring

DRC = ode_reference.load("drc")


def test_against_a_daily_step(benchmark, record):
    def plain():
        village = DailyVillage(DRC.values, rng=1)
        for _ in range(365):
            village.step()
        return village.counts

    def ours(engine, **options):
        return lambda: abm.simulate(DRC, engine=engine, runs=1, seed=1, **options)

    tasks = {"agents": ours("agents"), "pool": ours("agents", pool=True), "leaps": ours("agents-tau")}
    with one_core():
        best, made = race(benchmark, rounds=2, plain=plain, **tasks)
    for name, engine, target in (
        ("agents", "agents", "3×"),
        ("pool", "agents --pool", "25×"),
        ("leaps", "agents-tau", ""),
    ):
        ratio, detail = best["plain"] / best[name], f"{best[name]:.2f} s against {best['plain']:.2f} s"
        record(f"`{engine}` against a plain daily-step Mesa model", f"{ratio:.1f}×", target, detail)
    gain, detail = best["agents"] / best["pool"], f"{best['pool']:.2f} s against {best['agents']:.2f} s"
    record("`agents --pool` against `agents`", f"{gain:.1f}×", "3.5×", detail)
    # The same system, though a daily step lengthens each stay by half a day.
    assert made["plain"]["Ih"] == pytest.approx(made["agents"].mean["Ih"][-1], rel=0.3)
    assert best["plain"] / best["agents"] >= 3
    assert gain >= 3.5 and best["plain"] / best["pool"] >= 25


def test_time_follows_events(benchmark, record):
    # Ten times the humans and a tenth of their deaths leave about as many events. Placing them is not timed.
    models = {"usual": DRC, "crowded": DRC.set(Sh=370_000, mu=DRC.values["mu"] / 10)}
    villages = {name: abm.Village(model, until=400, points=401, seed=1) for name, model in models.items()}

    def season(village):
        def task():
            before = sum(village.events.values())
            for _ in range(100):
                village.step()
            return sum(village.events.values()) - before

        return task

    with one_core():
        best, events = race(benchmark, rounds=3, **{name: season(each) for name, each in villages.items()})
    each = {name: 1e6 * best[name] / events[name] for name in models}
    ratio, detail = (
        each["crowded"] / each["usual"],
        f"{each['crowded']:.1f} µs against {each['usual']:.1f} µs",
    )
    record("`agents`, time per event with ten times the agents", f"{ratio:.2f}×", "at most 1.5×", detail)
    assert ratio <= 1.5


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's peak memory")
def test_memory_of_a_million_agents(record):
    script = """
import abm
def peak():
    print(*[line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line])
village = abm.Village("drc", size=26.6, until=5, points=6, seed=1)
village.run_model()
peak()
assert len(village.agents) > 1_000_000
peak()
"""
    said = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    bare, listed = (int(each) * 1024 / 1e6 for each in said.split())
    detail = f"{listed:.0f} MB once Mesa's own agent sets are read"
    record("peak memory of a process with a million agents", f"{bare:.0f} MB", "under 1,000 MB", detail)
    assert listed < 1000


def test_a_ring_of_villages(benchmark, record, tmp_path):
    villages = {str(count): abm.Village(ring(count, tmp_path), seed=1) for count in (3, 40, 400)}

    def stretch(village):
        def task():
            before = sum(village.events.values())
            while (events := sum(village.events.values()) - before) < 4000:
                village.step()
            return events

        return task

    with one_core():
        best, events = race(benchmark, rounds=3, **{name: stretch(each) for name, each in villages.items()})
    each = {name: 1e6 * best[name] / events[name] for name in villages}
    ratio, detail = each["400"] / each["40"], ", ".join(f"{each[name]:.1f} µs at {name}" for name in each)
    record("`agents`, time per event at 400 villages against 40", f"{ratio:.2f}×", "at most 2×", detail)
    assert ratio <= 2
