import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ode_reference
from ode_reference import InputError, Schedule
from ode_reference.definition.schedule import control_table

DRC = ode_reference.load("drc")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("schedules") / "plan.csv"


def test_linear_between_rows_constant_beyond_and_jumping_at_a_repeated_time():
    table = control_table(DRC, Schedule([10, 20, 20, 30], {"u2": [0.2, 0.4, 1, 0]}), {"u3": 0.7})
    absent, scheduled, constant = table.at([0, 15, 20, 25, 99])
    assert scheduled == pytest.approx([0.2, 0.3, 1, 0.5, 0])
    assert (absent == 0).all() and (constant == 0.7).all()
    assert table.at(20, before=True)[1] == 0.4


def test_an_all_zero_schedule_is_no_schedule():
    zeros, none = control_table(DRC, Schedule([0, 5, 9], {"u1": [0, 0, 0]})), control_table(DRC)
    assert all(map(np.array_equal, zeros, none))


ROWS = st.lists(
    st.tuples(st.floats(0, 1e4), st.sampled_from([0.0, 0.125, 1.0]) | st.floats(0, 1)),
    min_size=1,
    max_size=8,
    unique_by=lambda row: round(row[0], 6),
).map(sorted)


@given(ROWS, st.floats(0, 2e4))
def test_values_are_those_of_numpy_interp_and_never_leave_the_bounds(rows, time):
    times, values = zip(*rows, strict=True)
    value = control_table(DRC, Schedule(times, {"u1": values})).at(time)[0]
    assert value == pytest.approx(np.interp(time, times, values), abs=1e-9) and 0 <= value <= 1


@given(ROWS)
def test_a_saved_schedule_reads_back_to_the_same_numbers(path, rows):
    times, values = zip(*rows, strict=True)
    Schedule(times, {"u1": values}).save(path)
    back = Schedule.read(path, DRC)
    assert (tuple(back.time), tuple(back.control["u1"])) == (times, values)


@pytest.mark.parametrize("header", ["Time,U1", "t, u1", "Time (days),u1", "day,u1", "Time..days.,u1"])
def test_headings_in_other_spellings(path, header):
    path.write_text(f"{header}\n0,0.5\n3,1\n")
    assert Schedule.read(path, DRC).to_frame().to_dict("list") == {"time": [0, 3], "u1": [0.5, 1]}


def test_a_column_of_remarks_is_left_out_aloud(path):
    path.write_text("time,u1,Remarks\n0,0.5,rains begin\n3,1,\n")
    with pytest.warns(UserWarning, match="'Remarks' holds no numbers"):
        assert list(Schedule.read(path, DRC).control) == ["u1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,u11\n0,1\n", "unknown control 'u11'. Did you mean 'u1'"),
        ("time,u1\n0,0\n7,80\n", r"control 'u1' is 80.0 at t = 7, outside its bounds \[0, 1\]"),
        ("time,u1\n5,0\n3,1\n", "line 3, column 'time': times must not decrease"),
        ("time,u1\n0,NA\n", "line 2, column 'u1': the value is missing"),
        ("time,u1,U1\n0,1,0\n", "two columns give the control 'u1'"),
        ("Time (weeks),u1\n0,1\n", "there is no 'time' column"),
        ("time,u1\n2024-01-05,1\n", "holds dates"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=f"plan.csv: .*{message}"):
        Schedule.read(path, DRC)


@pytest.mark.parametrize(
    ("time", "values", "message"),
    [([0, 1], [1], "1 values for 2 times"), ([1, 0], [1, 1], "must not decrease"), ([0], [np.nan], "finite")],
)
def test_bad_columns_are_refused(time, values, message):
    with pytest.raises(InputError, match=message):
        Schedule(time, {"u1": values})


def test_a_control_cannot_be_both_constant_and_scheduled():
    with pytest.raises(InputError, match="both as a constant and in the schedule"):
        control_table(DRC, Schedule([0], {"u1": [1]}), {"u1": 0.5})
