import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_driver.encoders import Encoders, wrapped


class Board:
    """Reports ``counts`` in 16 bits, after any ``garbled`` replies."""

    def __init__(self, left, right, has_marker=True):
        self.counts, self.garbled, self.marked, self.has_marker = (
            [left, right],
            [],
            False,
            has_marker,
        )

    def mark(self):
        self.marked = True

    def read_counts(self):
        if self.garbled:
            return self.garbled.pop(0)
        words = struct.pack("<2H", *(count % 65536 for count in self.counts))
        return (*struct.unpack("<2h", words), self.marked or not self.has_marker)

    def roll(self, encoders, step, times=1):
        for _ in range(times):
            self.counts = [count + step for count in self.counts]
            result = encoders.read()
        return result


def test_a_count_from_minus_32766_to_32766_is_a_step_of_minus_4():
    assert wrapped(32766 - -32766) == -4
    board = Board(-32766, 32766)
    encoders = Encoders(board, 100)
    board.counts = [32766, -32766]
    assert encoders.read() == (-4, 4)
    assert (encoders.glitches, encoders.resets) == (0, 0)


@given(st.integers(-32768, 32767), st.lists(st.integers(-100, 100), min_size=1, max_size=60))
def test_any_possible_motion_is_followed_exactly(start, steps):
    board = Board(start, -start)
    encoders, total = Encoders(board, 100), 0
    for step in steps:
        total += step
        assert board.roll(encoders, step) == (total, total)
    assert encoders.glitches == 0


def test_counts_go_on_through_many_wraps():
    board = Board(0, 0)
    assert board.roll(Encoders(board, 100), -90, 2000) == (-180_000, -180_000)


@pytest.mark.parametrize("speed", [0, 6])
@pytest.mark.parametrize("wrong", [1026, 517, 1284])
def test_a_garbled_1029_is_rejected_and_counted(wrong, speed):
    board = Board(1029 - 4 * speed, 0)
    encoders = Encoders(board, 100)
    board.roll(encoders, speed, 3)
    board.garbled = [(wrong, 4 * speed, True)]
    assert board.roll(encoders, speed) == (4 * speed, 4 * speed)
    assert encoders.glitches == 1
    assert board.roll(encoders, speed) == (5 * speed, 5 * speed)


@pytest.mark.parametrize(
    "replies",
    [
        [(1018, 18, True)],
        [(0, 0, False)],
        [(517, 24, True)] * 2,
        [(1284, 24, True), (517, 9, True)],
    ],
    ids=["previous reply", "reply of another register", "twice the same", "twice"],
)
def test_other_garbled_replies_leave_no_trace(replies):
    board = Board(1000, 0)
    encoders = Encoders(board, 100)
    board.roll(encoders, 6, 3)
    board.garbled = list(replies)
    assert [board.roll(encoders, 6) for _ in range(3)] == [(24, 24), (30, 30), (36, 36)]
    assert encoders.glitches >= 1
    assert encoders.resets == 0


@pytest.mark.parametrize(("start", "has_marker"), [(5000, True), (-10, True), (5000, False)])
def test_a_reset_of_the_board_is_noticed_and_makes_no_jump(start, has_marker):
    board = Board(start, start, has_marker)
    encoders = Encoders(board, 100)
    board.roll(encoders, 5, 4)
    board.counts, board.marked = [0, 0], False
    assert [board.roll(encoders, 5)[0] for _ in range(6)] == [25, 30, 35, 40, 45, 50]
    assert encoders.resets == 1


def test_lasting_nonsense_is_an_error_and_never_a_position():
    board = Board(0, 0)
    encoders = Encoders(board, 100)
    board.garbled = [(5000 * (k // 2 + 1), 0, True) for k in range(10)]
    assert [encoders.read(), encoders.read()] == [(0, 0), (0, 0)]
    with pytest.raises(OSError, match="jump about"):
        encoders.read()


@pytest.mark.parametrize("reads", [1, 2, 3, 7])
@pytest.mark.parametrize("stuck", [(-1, -1, False), (0, 0, False)])
def test_a_stuck_data_line_leaves_no_offset(stuck, reads):
    board = Board(40, 40)
    encoders = Encoders(board, 100)
    board.garbled = [stuck] * reads
    for _ in range(5):
        with suppress(OSError):
            assert encoders.read() == (0, 0)
    assert board.roll(encoders, 2) == (2, 2)
