"""The check that this computer keeps up with the loop. It needs no robot."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise

from sigi_commissioning.doctor.finding import Finding
from sigi_common.errors import SigiError
from sigi_control.laws import load_law
from sigi_estimator.estimator import Estimator
from sigi_model.robot.settings import Robot
from sigi_runtime.control import ControlStage

_CHECK = "computer"
_SECONDS = 1.0
_LATE_SHARE = 0.01
_BUSY_SHARE = 0.5  # of a sample time; the devices need the rest


@contextmanager
def real_time_priority() -> Iterator[bool]:
    """Give this thread real-time priority for a while, as the loop has, where it is permitted."""
    before, granted = (os.sched_getscheduler(0), os.sched_getparam(0)), False
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        granted = True
    try:
        yield granted
    finally:
        if granted:
            os.sched_setscheduler(0, *before)


def check_computer(robot: Robot) -> Finding:
    """Run a balancing tick's computation for a second on the wall clock, for a robot at rest."""
    try:
        law = load_law("default", robot, require=None)
        estimator, control = Estimator(robot, calibrate=False), ControlStage(robot, law)
    except SigiError:
        return Finding(_CHECK, "skipped", "the loop cannot be built")
    period, gravity, starts = robot.sample_time, (0.0, 0.0, robot.body.gravity), []
    with real_time_priority() as real_time:
        due, used = time.monotonic(), time.thread_time()
        for count in range(max(2, round(_SECONDS / period))):
            due = max(due + period, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0.0))
            starts.append(time.monotonic())
            stamp = round(count * period * 1e9)
            control.step(estimator.step(stamp, (0.0, 0.0, 0.0), gravity, (0.0, 0.0)), stamp)
            control.arm()
        share = (time.thread_time() - used) / len(starts) / period
    return judge(share, [b - a for a, b in pairwise(starts)], period, real_time)


def judge(share: float, gaps: list[float], period: float, real_time: bool) -> Finding:
    """Weigh the share of a core that the ticks took, and the seconds between their starts."""
    late = sum(gap > 1.5 * period for gap in gaps)
    priority = f"{'with' if real_time else 'without'} real-time priority"
    detail = (
        f"a tick computes for {share:.0%} of its time; {late} of {len(gaps)} began late, "
        f"at most {max(gaps) * 1e3:.0f} ms apart, {priority}"
    )
    if share > _BUSY_SHARE:
        remedy = "set the CPU governor to performance, or use a faster computer"
        return Finding(_CHECK, "problem" if share > 1 else "warning", detail, remedy)
    if late > _LATE_SHARE * len(gaps):
        allow = "add 'USER - rtprio 50' to /etc/security/limits.conf, log in again, and "
        return Finding(_CHECK, "warning", detail, allow * (not real_time) + "close other programs")
    return Finding(_CHECK, "ok", detail)
