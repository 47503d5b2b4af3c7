"""Logs as loggers leave them: cut short, with a clock that was set, at several rates."""

import os
import threading
import tracemalloc

import numpy as np
import pytest

from sigi_common.errors import InputError
from sigi_logs.series import read_log
from sigi_logs.table import Column

COLUMNS = [Column("u", held=True), Column("y")]
ROWS = [f"{k / 100:.2f},{k % 3},{-k / 7:.4f}" for k in range(40)]


@pytest.fixture
def log_of(tmp_path):
    def read(rows, header="t,u,y", columns=COLUMNS, end="\n"):
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]) + end)
        return read_log(tmp_path / "log.csv", columns)

    return read


@pytest.mark.parametrize("end", ["", "\0" * 50])
def test_a_last_row_cut_at_any_byte_is_left_out_with_a_note(log_of, end):
    whole = log_of(ROWS, end=end)
    assert (len(whole), whole.notes) == (40, ())
    for size in range(1, len(ROWS[-1])):
        log = log_of([*ROWS[:-1], ROWS[-1][:size]], end=end)
        assert log["y"].tolist() == whole["y"][:-1].tolist()
        assert "line 41, the last row, is cut short" in log.notes[0]


@pytest.mark.parametrize(
    ("row", "cause"), [("0.2,1", "line 22: has 2 cells"), ("0.2,1,", "line 22, y: is empty")]
)
def test_a_fault_in_the_middle_is_still_refused(log_of, row, cause):
    with pytest.raises(InputError, match=cause):
        log_of([*ROWS[:20], row, *ROWS[21:]])


@pytest.mark.parametrize(("unit", "count"), [("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_unix_time_is_recognised_and_other_counts_get_the_advice_that_fits(log_of, unit, count):
    def rows(start):
        return [f"{start * count + k * count // 100},1,2" for k in range(9)]

    log = log_of(rows(1_700_000_000))
    assert log["t"] - 1.7e9 == pytest.approx(np.arange(9) / 100, abs=1e-6)
    with pytest.raises(InputError, match=rf"as in t \[{unit}\]"):
        log_of(rows(1700))
    assert log_of(rows(1700), f"t [{unit}],u,y")["t"][-1] == pytest.approx(1700.08)


def test_an_arduinos_millis_are_milliseconds(log_of):
    assert log_of(["10,1,2", "30,1,2"], "millis,u,y")["t"] == pytest.approx([0.01, 0.03])


def test_a_clock_that_is_set_back_keeps_the_order_but_moved_rows_are_refused(log_of):
    log = log_of([f"{100 + k / 100 - 10 * (k >= 25):.2f},1,{k}" for k in range(40)])
    assert log["y"].tolist() == list(range(40))
    assert np.diff(log["t"]) == pytest.approx(0.01)
    assert "back by 10 s at line 27" in log.notes[0]
    for moved in (ROWS[::-1], [*ROWS[:10], *ROWS[20:30], *ROWS[10:20], *ROWS[30:]]):
        with pytest.raises(InputError, match="sort the rows"):
            log_of(moved)


def test_sensors_with_rows_of_their_own_come_to_the_first_ones_times(log_of):
    rows = []
    for k in range(30):
        rows += [f"{k / 10},,{k},,", f"{k / 10 + 0.01},,,,7.4", f"{k / 10 + 0.05},,,{k + 0.5},"]
        rows += [f"{k / 10 + 0.06},{k + 1},,,"] * (k % 10 == 0)
    log = log_of(rows, "t,u,y,z,battery", [*COLUMNS, Column("z")])
    assert log["y"].tolist() == list(range(30))
    assert log["z"][1:] == pytest.approx(log["y"][1:])
    assert log["u"].tolist() == [0, *[1] * 10, *[11] * 10, *[21] * 9]
    skipped, used = log.notes
    assert "30 rows hold none of the wanted columns" in skipped
    assert "the 30 with y are used" in used


def test_a_sensor_that_stops_is_named(log_of):
    rows = [f"{k / 10},{k},{k if k < 20 else ''}" for k in range(40)]
    assert "z are missing around" in log_of(rows, "t,y,z", [Column("y"), Column("z")]).notes[0]


def test_a_decimal_comma_far_down_the_file_settles_the_rows_above(log_of):
    rows = [f"{k}\t1,234\t0" for k in range(3000)]
    assert set(log_of([*rows, "3000\t1,234\t0,5"], "t [s]\tu\ty")["u"]) == {1.234}
    with pytest.raises(InputError, match=r"line 2, u.*thousands separator"):
        log_of(rows, "t [s]\tu\ty")


def test_a_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=("t;u;y\n0;1,5;2\n0,1;2;3\n",))
    writer.start()
    assert read_log(pipe, COLUMNS)["u"].tolist() == [1.5, 2]
    writer.join()


def test_the_text_of_a_log_is_never_held_whole(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("t,u,y,remark\n" + "".join(f"{k}e-2,1,2,{'x' * 400}\n" for k in range(8000)))
    tracemalloc.start()
    try:
        assert len(read_log(path, COLUMNS)) == 8000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()
