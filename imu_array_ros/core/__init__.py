"""The maths. Nothing here imports ROS, opens a file or reads a clock.

Conventions
-----------
SI units and radians. Stamps are integer nanoseconds. A sample is (wx, wy, wz, ax, ay, az).
Frames: s is a sensor, b the array (body), n the navigation frame (ENU). `mat_nb` takes b to n.
A `sigma` or `variance` belongs to one sample; a `density` or `walk` is a root power spectral
density, so that variance * period = density**2.
"""
