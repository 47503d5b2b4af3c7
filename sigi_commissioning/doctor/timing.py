"""The checks of the loop's rate and delay."""

import math
import time

import numpy as np

from sigi_commissioning.doctor.computer import real_time_priority
from sigi_commissioning.doctor.finding import Finding
from sigi_commissioning.doctor.hands import watch
from sigi_runtime.rig import Rig

_SECONDS = 2.0
_LATE_SHARE = 0.01
_BUSY_SHARE = 0.5
_REMEDY = "close other programs, and set the CPU governor to performance"


@real_time_priority()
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
    remedy = _REMEDY + "; run the bus at 400 kHz" * (rig.robot.hardware.kind == "balboa")
    if late > rig.robot.safety.late_share * len(records):
        return Finding("loop timing", "problem", detail, remedy)
    if late > _LATE_SHARE * len(records) or cost > _BUSY_SHARE * rig.robot.sample_time:
        return Finding("loop timing", "warning", detail, remedy)
    return Finding("loop timing", "ok", detail)


@real_time_priority()
def check_delay(rig: Rig) -> Finding:
    """Measure the time from the sensors' stamps to the command, and compare it with robot.yaml."""
    robot, delays = rig.robot, []
    for _ in range(round(_SECONDS / robot.sample_time)):
        if estimate := rig.step().estimate:
            delays.append((rig.tick.age + rig.now() - estimate.stamp) / 1e9)
    if not delays:
        return Finding("delay", "skipped", "the sensors fell silent")
    low, median, high = np.quantile(delays, [0.01, 0.5, 0.99])
    least, most = robot.error_bounds.delay or (0.0, robot.sample_time)
    detail = f"{low * 1e3:.1f} to {high * 1e3:.1f} ms from sensor to command"
    if least <= low and high <= most:
        if high - low <= robot.error_bounds.jitter:
            return Finding("delay", "ok", f"{detail}, within error_bounds")
        detail += ", which varies by more than a robust certificate covers (error_bounds.jitter)"
        remedy = (
            f"if you need one, set the parameter steady_delay to {math.ceil(high * 1e3) / 1e3:g}"
        )
        return Finding("delay", "warning", detail, remedy)
    remedy = "have the drivers publish faster, and stamp each reading with this computer's time"
    if high <= robot.sample_time:
        bounds = f"[{math.floor(low * 1e3) / 1e3:g}, {math.ceil(high * 1e3) / 1e3:g}]"
        remedy = f"set error_bounds.delay to {bounds} and estimator.delay to {median:.3f}"
    return Finding("delay", "warning", f"{detail}, which no robust certificate here covers", remedy)
