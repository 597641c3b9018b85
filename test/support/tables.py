"""A short recording in motion, and ways to write it as a table."""

from dataclasses import replace

import numpy as np
from arrays import DOT, dots

from imu_array_ros.core import simulate as sim

ROWS = 1500
ARRAY = [
    own.values[:ROWS].round(6)
    for own in dots(3, sim.drive(-5.0), 16.0, model=replace(DOT, rate=100.0)).samples.values()
]
ONE = ARRAY[0]
SECONDS = np.arange(ROWS) / 100
PLAIN = "t,wx,wy,wz,ax,ay,az"


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.15g", ",", header=header, comments="")
    return path


def said(recording):
    return " ".join([*recording.taken, *(warning.message for warning in recording.warnings)])
