import errno
import random
import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_driver.encoders import Encoders, wrapped
from sigi_sim.bus import GLITCHES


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
    board.garbled = [(5000 * (k // 4 + 1), 0, True) for k in range(12)]
    assert [encoders.read(), encoders.read()] == [(0, 0), (0, 0)]
    with pytest.raises(OSError, match="jump about"):
        encoders.read()
    board.garbled = [(1000 * (k + 1), 0, True) for k in range(7)]
    with pytest.raises(OSError, match="jump about"):
        encoders.read()
    assert board.roll(encoders, 2) == (2, 2)


@pytest.mark.parametrize("reads", [1, 2, 3, 4, 7, 20])
@pytest.mark.parametrize("stuck", [(-1, -1, False), (0, 0, False)])
def test_a_stuck_data_line_leaves_no_offset(stuck, reads):
    board = Board(40, 40)
    encoders = Encoders(board, 100)
    board.garbled = [stuck] * reads
    for _ in range(5):
        with suppress(OSError):
            assert encoders.read() == (0, 0)
    assert board.roll(encoders, 2) == (2, 2)


class NoisyBoard(Board):
    """Spoils its next replies as ``faults`` says. Its wheels turn by ``creep`` at every read."""

    def __init__(self, left, right, has_marker=True, faults=()):
        super().__init__(left, right, has_marker)
        self.faults, self.last, self.creep = list(faults), (0, 0, not has_marker), 0

    def read_counts(self):
        self.counts = [count + self.creep for count in self.counts]
        left, right, marked = super().read_counts()
        fault = self.faults.pop(0) if self.faults else None
        if fault == "nack":
            raise OSError(errno.EREMOTEIO, "no acknowledgement")
        if fault in GLITCHES:
            left = wrapped(GLITCHES[fault](left & 0xFFFF))
        elif isinstance(fault, int):
            left, right = wrapped(left + fault), wrapped(right + fault)
        bare = not self.has_marker
        whole = {"repeat": self.last, "high": (-1, -1, bare), "low": (0, 0, bare)}
        self.last = whole.get(fault, (left, right, marked and (bare or fault != "marker")))
        return self.last


def burst(draw):
    """One to three bad replies, in half of the cases all of one kind."""
    kinds = [*GLITCHES, "repeat", "high", "low", "marker", "nack"]
    kinds += [draw.randint(-8, 8), draw.randint(-100, 100), draw.randint(-32768, 32767)]
    return draw.choices(draw.choice([kinds, [draw.choice(kinds)]]), k=draw.randint(1, 3))


def follow(board, encoders, steps):
    """Return the counts after these steps, telling the time that failed reads took."""
    samples, counts = 0, None
    for step in steps:
        board.counts = [count + step for count in board.counts]
        samples += 1
        with suppress(OSError):
            counts, samples = encoders.read(samples), 0
    return counts


@pytest.mark.parametrize("has_marker", [True, False])
def test_repeated_bursts_of_any_kind_leave_no_offset_at_any_speed(has_marker):
    for seed in range(40):
        draw = random.Random(seed)
        start = draw.choice([0, 250, 32700, draw.randint(-32768, 32767)])
        board = NoisyBoard(start, -start, has_marker)
        encoders, speed, total = Encoders(board, 100), draw.randint(-30, 30), 0
        for _ in range(40):
            board.faults = burst(draw)
            speed = max(-60, min(60, speed + draw.randint(-5, 5)))
            steps = [speed + draw.randint(-1, 1) for _ in range(4)]
            total += sum(steps)
            assert follow(board, encoders, steps) == (total, total), seed
        assert encoders.resets == 0, seed


@pytest.mark.parametrize("fault", [*GLITCHES, "repeat", "high", "low", "marker", 8, -60, 99])
@pytest.mark.parametrize("length", [2, 3])
def test_equally_garbled_replies_are_not_believed_even_for_a_sample(fault, length):
    board = NoisyBoard(1100, 0)
    encoders = Encoders(board, 100)
    board.roll(encoders, 6, 3)
    for count in range(24, 48, 6):
        board.faults = [fault] * length
        assert board.roll(encoders, 6) == (count, count)
    assert (encoders.glitches, encoders.resets) == (4 * length, 0)


def test_a_reset_is_noticed_wherever_a_burst_falls_in_its_handling():
    for seed in range(400):
        draw = random.Random(seed)
        start, speed = draw.choice([0, -40, draw.randint(-32768, 32767)]), draw.randint(-30, 30)
        board = NoisyBoard(start, start)
        encoders = Encoders(board, 100)
        follow(board, encoders, [speed] * 3)
        board.counts, board.marked = [0, 0], False
        board.faults = [None] * draw.randint(0, 8) + burst(draw)
        left, right = follow(board, encoders, [speed] * 15)
        assert abs(left - 18 * speed) + abs(right - 18 * speed) < 19, seed  # 4 mm on the Balboa
        assert encoders.resets == 1, seed


@pytest.mark.parametrize("sound", range(4))
@pytest.mark.parametrize("fault", [*GLITCHES, "high", "marker", 40])
def test_a_burst_at_the_start_does_not_become_the_origin(fault, sound):
    board = NoisyBoard(1100, 0, faults=[None] * sound + [fault] * 3)
    assert board.roll(Encoders(board, 100), 1) == (1, 1)


@pytest.mark.parametrize("length", [4, 8, 12, 20])
def test_the_way_back_from_a_longer_burst_is_not_taken_for_a_reset(length):
    board = NoisyBoard(1000, 0)
    encoders = Encoders(board, 100)
    board.roll(encoders, 6, 3)
    board.faults = [-100] * length
    assert board.roll(encoders, 6, 27) == (180, 180)
    assert encoders.resets == 0


@pytest.mark.parametrize("speed", [2, 4, 6, -3])
@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("fault", GLITCHES)
def test_bursts_that_run_into_each_other_leave_no_offset(fault, every, speed):
    board = NoisyBoard(1024, 1024)
    encoders = Encoders(board, 100)
    board.roll(encoders, speed, 2)
    for _ in range(600 // every):
        board.faults = [fault] * 3
        board.roll(encoders, speed, every)
    assert board.roll(encoders, speed, 8) == (610 * speed, 610 * speed)


def test_one_read_a_sample_is_enough_again_soon_after_a_burst():
    board = NoisyBoard(1100, 0)
    encoders = Encoders(board, 100)
    board.faults = ["glitch_low"] * 3
    board.roll(encoders, 1, 11)
    board.faults = [None] * 20
    board.roll(encoders, 1, 5)
    assert len(board.faults) == 15


def test_wheels_that_turn_fast_between_the_reads_are_followed():
    board = NoisyBoard(0, 0)
    board.creep = 6
    encoders = Encoders(board, 100)
    first = board.roll(encoders, 0)[0] - board.counts[0]
    for step in (30, -20, 10, 10):
        assert abs(board.roll(encoders, step)[0] - board.counts[0] - first) <= 18
    assert encoders.resets == 0
