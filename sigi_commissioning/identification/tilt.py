"""The pitch of a swinging body, from a whole run of its gyro and accelerometer."""

import numpy as np
from scipy import integrate, ndimage

from sigi_common.arrays import Array
from sigi_logs.series import segments, typical_step

_SMOOTHING = 2.0  # s


def smoothed_pitch(t: Array, gyro: Array, acceleration: Array) -> tuple[Array, Array]:
    """Return the pitch and its rate, without lag or gyro bias, from rows of x, y and z.

    Turned back by the gyro's angle, the measured force is gravity plus an acceleration whose
    mean is zero, because the body goes nowhere. So neither a lever arm nor a calibration is needed.
    """
    pitch, rate = np.empty(len(t)), np.empty(len(t))
    force = acceleration[:, 2] - 1j * acceleration[:, 0]  # g exp(i pitch) at rest
    width = min(_SMOOTHING / typical_step(t), 4000)
    for rows in segments(t):
        time = t[rows] - t[rows][0]
        bias = gyro[rows, 1].mean()
        for _ in range(3):
            rate[rows] = gyro[rows, 1] - bias
            turned = integrate.cumulative_trapezoid(rate[rows], time, initial=0)
            steady = force[rows] * np.exp(-1j * turned)
            drift = np.unwrap(np.angle(ndimage.gaussian_filter1d(steady, width)))
            pitch[rows] = turned + drift
            if time[-1] > _SMOOTHING:
                bias -= np.polyfit(time, drift, 1)[0]
    return pitch, rate
