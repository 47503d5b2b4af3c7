"""The check that the loop keeps its rate."""

import time

from sigi_commissioning.doctor.finding import Finding
from sigi_commissioning.doctor.hands import watch
from sigi_runtime.rig import Rig

_SECONDS = 2.0
_LATE_SHARE = 0.01
_BUSY_SHARE = 0.5
_REMEDY = "close other programs, set the CPU governor to performance, and run the bus at 400 kHz"


def check_timing(rig: Rig) -> Finding:
    """Tick for two seconds with the motors off, and count the late ticks."""
    control = rig.tick.control
    watch(rig, 0.1)
    before, start = control.late_ticks, time.thread_time()
    records = watch(rig, _SECONDS)
    cost = (time.thread_time() - start) / len(records)
    empty = sum(record.estimate is None for record in records)
    late = max(control.late_ticks - before, empty)
    detail = f"{late} of {len(records)} ticks late or empty, {cost * 1e3:.2f} ms of CPU each"
    if late > rig.robot.safety.late_share * len(records):
        return Finding("loop timing", "problem", detail, _REMEDY)
    if late > _LATE_SHARE * len(records) or cost > _BUSY_SHARE * rig.robot.sample_time:
        return Finding("loop timing", "warning", detail, _REMEDY)
    return Finding("loop timing", "ok", detail)
