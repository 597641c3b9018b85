import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_array_ros.core.geodesy import LocalFrame

DATUMS = st.tuples(st.floats(-89.9, 89.9), st.floats(-180, 180), st.floats(-400, 8000))
OFFSETS = st.tuples(st.floats(-5e4, 5e4), st.floats(-5e4, 5e4), st.floats(-1e3, 1e3))


@given(DATUMS, OFFSETS)
def test_there_and_back_also_over_a_pole_and_the_date_line(datum, local):
    frame = LocalFrame(datum)
    assert frame.to_local(frame.to_geodetic(local)) == pytest.approx(local, abs=1e-4)


@given(DATUMS, OFFSETS)
def test_the_local_frame_is_that_of_pyins(datum, local):
    transform = pytest.importorskip("pyins.transform")
    place = LocalFrame(datum).to_geodetic(local)
    apart = np.subtract(*transform.lla_to_ecef([place, datum])[[0, 1]])
    north, east, down = apart @ transform.mat_en_from_ll(*datum[:2])
    assert [east, north, -down] == pytest.approx(local, abs=0.01)
