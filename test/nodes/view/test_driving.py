"""Driving and commanding, on a clock that the test sets."""

import json
from types import SimpleNamespace

import pytest

from sigi_nodes.view.driving import FULL_SPEED, FULL_TURN, PERIOD, DeadMansSwitch
from sigi_nodes.view.session import Session

STOP, AHEAD = (0, 0), (FULL_SPEED, 0)


@pytest.fixture
def switch():
    return DeadMansSwitch()


def page(switch):
    return Session(SimpleNamespace(drive=switch.hold), print)


def press(session, keys, heard, now):
    session.receive(json.dumps({"keys": keys, "heard": heard, "next": True}), now)


def test_a_silent_page_stops_driving_in_time_for_the_next_command(switch):
    press(page(switch), [1, -0.5], heard=10.0, now=10.0)
    assert switch.velocity(10.3) == (FULL_SPEED, -FULL_TURN / 2)
    assert switch.velocity(10.5 - PERIOD) == STOP


def test_keys_that_were_held_up_on_their_way_do_not_drive(switch):
    press(page(switch), [1, 0], heard=10.0, now=10.5)
    assert switch.velocity(10.5) == STOP


def test_letting_go_or_closing_stops_at_once(switch):
    session = page(switch)
    press(session, [1, 0], heard=10.0, now=10.0)
    press(session, [0, 0], heard=10.0, now=10.01)
    assert switch.velocity(10.01) == STOP
    press(session, [1, 0], heard=10.1, now=10.1)
    assert switch.velocity(10.1) == AHEAD
    session.close(10.11)
    assert switch.velocity(10.11) == STOP


def test_a_second_page_neither_stops_nor_prolongs_the_first(switch):
    first, second = page(switch), page(switch)
    press(first, [1, 0], heard=10.0, now=10.0)
    press(second, [0, 0], heard=10.1, now=10.1)
    press(second, [-1, 0], heard=10.2, now=10.2)
    assert (switch.velocity(10.2), switch.velocity(10.45)) == (AHEAD, STOP)
    press(second, [-1, 0], heard=10.5, now=10.5)
    assert switch.velocity(10.5) == (-FULL_SPEED, 0)


def test_of_the_requests_that_were_held_up_none_may_move_the_robot():
    obeyed, answers = [], []
    source = SimpleNamespace(request=lambda action, *_: obeyed.append(action))
    session = Session(source, answers.append)
    for action in ("arm", "disarm", "seek"):
        session.receive(json.dumps({"action": action, "arguments": {}, "heard": 10}), 30.0)
    assert obeyed == ["disarm", "seek"]
    assert "held up" in answers[0]
