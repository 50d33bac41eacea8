"""Benchmarks state ratios measured in one run. `pytest tests/benchmarks` prints them as one table."""

import pytest

_rows = []


@pytest.fixture
def record():
    """record(work, measured, target, note) adds a row to the table."""
    return lambda work, measured, target, note="": _rows.append((work, measured, target, note))


def pytest_terminal_summary(terminalreporter):
    if _rows:
        terminalreporter.section("ratios")
        for row in [("work", "measured", "target", "detail"), ("---",) * 4, *_rows]:
            cells = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
            terminalreporter.write_line(f"| {' | '.join(cells)} |")
