"""The magnetometers: from their raw samples and the fused IMU to one corrected field.

    array.py         the pipeline, which runs ten times a second
    gyro_frame.py    how the array has turned, by its gyros alone
    magnetometer.py  one magnetometer: its samples, and whether they agree with the gyros
    intake.py        its samples, averaged into readings, and the faults of its driver
    reference.py     the check of a reading against the last trusted ones
    learner.py       which readings to learn from, and which hypotheses are still plausible
    hypotheses.py    what a magnetometer's axes and iron may be, before any motion
    iron.py          the model of one magnetometer
    fit.py           the fit of that model to the gyros
    sway.py          what small, fast tilts show of its axes
    level.py         a field with its covariance, as a compass sees it
    blend.py         the vote, and the weighted mean
    status.py        what the user is told

Frames: m is a magnetometer's own, s that of the IMU that carries it, b the array's, and g the gyro
frame. A `raw` value has the magnetometer's unit, whatever that is. A `field` is counted in units of
`TYPICAL_FIELD`, so it is about 1 long. Only the fused output and the calibration record are in
tesla.
"""
