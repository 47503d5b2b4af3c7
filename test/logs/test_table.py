import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_common.errors import InputError
from sigi_logs.series import read_log, resample, segments
from sigi_logs.states import read_states
from sigi_logs.table import Column, read_table
from sigi_model.linear_plant import LinearPlant

HEADER = "position,velocity,pitch,pitch_rate\n"
ROWS = "0.01,-0.2,0.125,1.5\n0,0.001,-0.05,-3.125\n"
CLEAN = HEADER + ROWS
STATES = [[0.01, -0.2, 0.125, 1.5], [0, 0.001, -0.05, -3.125]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return tmp_path / "log.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.rstrip(),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " ", "   ", " , ")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("-", "\u2212"),
        CLEAN.upper(),
        CLEAN.replace("1", "\uff11").replace("position", "position\uff08m\uff09"),
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        "sep=;\n" + EUROPEAN,
        "\ufeff" + CLEAN,
        'Run 3, "Tuesday\nposition and pitch\n\n' + CLEAN,
        "# " + CLEAN,
        f"```csv\n{CLEAN}```\n",
        "# pitch,position,velocity,pitch_rate\n" + CLEAN,
        HEADER + "# it's a \"comment\n" + ROWS.replace("1.5", "1.5 # fast") + "% end\n",
        HEADER + "m,m/s,rad,rad/s\n" + ROWS,
        HEADER + ROWS.replace("\n", "\n" + HEADER, 1),
        "Position (m),Velocity [m/s],pitch_rad,Pitch Rate in rad/s\n" + ROWS,
        "x1,x2,x3,x4\n" + ROWS,
        'note,pitchRate,pitch,velocity,position\n"a,\nb",1.5,.125,-2e-1,+.01\n,-3.125,-.05,1E-3,0',
        HEADER + '"0,01","-0,2","0,125","1,5"\n0,"0,001","-0,05","-3,125"\n',
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(saved, text):
    assert read_states(saved(text)).tolist() == STATES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_units_in_the_header_are_converted(saved, encoding):
    path = saved("position_mm;velocity (cm/s);pitch [°];pitch_rate rpm\n10;5;180;60\n", encoding)
    assert read_states(path)[0] == pytest.approx([0.01, 0.05, math.pi, math.tau])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (ROWS, "has no header"),
        (HEADER, "no rows"),
        (CLEAN.replace("velocity", "speed"), "no column velocity"),
        (CLEAN.replace("pitch_rate", "pitch_rate,Pitch"), "columns 3 and 5 are both pitch"),
        (CLEAN.replace(".", ","), "line 2: has 8 cells.*decimal commas"),
        (CLEAN + "0,0.1", "line 4: has 2 cells"),
        (CLEAN.replace("0.125", ""), "line 2, pitch: '' is not a number"),
        (CLEAN.replace("0.01", "#DIV/0!"), "line 2, position: '#DIV/0!' is not a number"),
        (CLEAN.replace("0.01", "####"), "line 2, position"),
        (CLEAN.replace("0.125", "nan"), "line 2, pitch"),
        (CLEAN.replace("0.125", "1_0"), "line 2, pitch: '1_0' is not a number"),
        (CLEAN.replace("0.125", "1e999"), "too large"),
        (CLEAN.replace("position", "position [rad]"), "does not convert to m"),
        (EUROPEAN.replace("3,125", "3.125"), "line 3, pitch_rate.*thousands separator"),
        (HEADER + '"1,234",0,0,0\n', "thousands separator"),
        (HEADER + '0,0,0,"' + "0" * 200_000, "line 2.*quotes"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_states(saved(text))


@pytest.mark.parametrize("rows", ["1,234\t1,234.5", "1.234\t1.234,5", "1 234\t1'234.5"])
def test_a_cell_with_both_marks_settles_a_thousands_separator(saved, rows):
    text = "x1;note\n" + rows.replace("\t", ";a\n") + ";b"
    assert read_states(saved(text), LinearPlant(np.eye(1), np.eye(1)))[:, 0].tolist() == [
        1234,
        1234.5,
    ]


@pytest.mark.parametrize(
    "times",
    [
        ("2025-06-30 23:59:59.990", "2025-07-01 00:00:00.010"),
        ("2025-06-30T12:00:00Z", "2025-06-30T14:00:00.02+02:00"),
        ("9:59:59,99", "10:00:00,01"),
        ("00:59.99", "01:00.01"),
    ],
)
def test_clock_times_count_from_the_first_row(saved, times):
    path = saved("Timestamp;u\n{};1\n{};2\n".format(*times))
    assert read_log(path, [Column("u")])["t"] == pytest.approx([0, 0.02])


@given(st.lists(st.floats(-1e50, 1e50), min_size=1, max_size=5), st.sampled_from([",.", ";,"]))
def test_numbers_read_back_bit_for_bit(tmp_path_factory, values, marks):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    rows = "".join(f"{value!r}".replace(".", marks[1]) + marks[0] + "0\n" for value in values)
    path.write_text(f"x1{marks[0]}x2\n{rows}")
    assert read_states(path, LinearPlant(np.eye(2), np.eye(2)))[:, 0].tolist() == values


def test_optional_columns_and_blanks(saved):
    columns = [Column("y"), Column("q", blanks=True), Column("z", required=False)]
    table = read_table(saved("y (deg/s),q\n3,\n\n4,1\n"), columns)
    assert table["y"].tolist() == [3, 4]
    assert table.units["y"] == "deg/s"
    assert np.isnan(table["q"][0])
    assert table.lines.tolist() == [2, 4]
    assert "z" not in table


def test_time_is_in_seconds_and_rises(saved):
    assert read_log(saved("Time [ms],u\n0,1\n20,2\n"), [Column("u")])["t"].tolist() == [0, 0.02]
    with pytest.raises(InputError, match=r"t \[ms\]"):
        read_log(saved("t,u\n0,1\n20,2\n"), [Column("u")])
    with pytest.raises(InputError, match=r"line 4, t.*not later"):
        read_log(saved("t,u\n0,1\n0.2,2\n0.1,2\n"), [Column("u")])


def test_the_gap_of_a_real_log_is_found(data):
    t = read_log(data / "motor" / "prbs_high_speed_gap.csv", [Column("u")])["t"]
    before, after = segments(t)
    assert (t[before][-1], t[after][0]) == pytest.approx((2.98, 9.5))


def test_resampling_interpolates_or_holds():
    t = np.array([0.0, 0.08, 0.23, 0.3])
    grid, line = resample(t, np.column_stack([2 * t, -t]), 0.1)
    assert line == pytest.approx(np.column_stack([2 * grid, -grid]))
    assert resample(t, np.arange(4.0), 0.1, hold=True)[1].tolist() == [0, 1, 1, 3]
