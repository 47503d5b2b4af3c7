import itertools
import pickle

import pytest
from small_loops import random_loop

import sigi
from sigi_verification.certificate import certificate_document
from sigi_verification.search import splitting
from sigi_verification.search.budget import Budget

pytestmark = pytest.mark.usefixtures("coarse_volumes")


def test_a_part_spends_from_the_whole():
    whole = Budget(10)
    whole.spend(2)
    part = whole.part(0.5)
    part.spend(3)
    assert (part.left, whole.left, whole.progress) == (1, 5, 0.5)
    assert (whole.part(0.1, least=1).left, whole.part(most=2).left) == (1, 2)
    part.spend(1)
    assert (part.exhausted, whole.exhausted) == (True, False)


def test_only_the_clock_drains_a_timed_budget(monkeypatch):
    clock = [100.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    budget = Budget(5, timed=True)
    budget.spend(50)
    clock[0] += 2
    assert (budget.left, budget.part(0.5).left) == (3, 1.5)


def on_workers(function, items):
    """A map that copies its tasks as a cluster does, and runs them in another order."""
    tasks = [pickle.dumps((function, item)) for item in items]
    return [task(item) for task, item in map(pickle.loads, tasks[::-1])][::-1]


@pytest.mark.parametrize(
    ("method", "activation", "states", "work"),
    [("best", "relu", 3, 0.5), ("best", "tanh", 11, 0.5), ("paper", "relu", 2, 0.3)],
    ids=["chain", "circle", "paper"],
)
def test_work_gives_the_same_certificate_on_any_machine(
    monkeypatch, method, activation, states, work
):
    loop, shares = random_loop(0, activation, states, 1 + states // 4, widths=(12,)), []
    first = sigi.verify(loop, method=method, work=work, progress=lambda _, at: shares.append(at))
    assert first.certified, first.reason

    hours = itertools.count(step=3600.0)
    monkeypatch.setattr("time.monotonic", lambda: next(hours))
    monkeypatch.setattr(splitting, "map", on_workers, raising=False)
    again = []
    second = sigi.verify(loop, method=method, work=work, progress=lambda _, at: again.append(at))
    assert certificate_document(second.certificate) == certificate_document(first.certificate)
    assert again == shares


def test_more_work_proves_more():
    small, large = (sigi.verify(random_loop(0, states=3), work=work) for work in (1e-3, 0.5))
    assert 0 < small.volume < large.volume
