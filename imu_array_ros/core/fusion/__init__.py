"""Fusion: K streams in, one stream with its variance out. Begin with `virtual_imu`.

Time:

    epoch      a stamp of the output, to which every sensor is interpolated
    block      half a second of epochs; the array learns and judges block by block
    slice      a quarter of a block; `level` is the mean of the four, `shape` their contrasts

A triad is a sensor's gyro, or its accelerometer. In arrays, K counts sensors, n epochs, 6 axes
(gyro first) and 2 triads. A triad is

    valid      at an epoch, if its sample there is a measurement       intake.screening
    covered    in a block, if it has enough valid samples              model.comparison
    placed     if it is valid, and its mounting and unit are known     sensor.TriadState
    fitting    in a block, if it is covered and shows no symptom       model.symptoms
    blended    in the states ACTIVE and SUSPECT                        sensor.TriadState
    in use     if it has a weight: it is blended, or nothing else is   blend.weights
    a voter    if it sets the consensus: it is ACTIVE, or none is      consensus

A sensor is

    available       unless it is disabled or a duplicate                 sensor.Sensor
    a datum sensor  if it had the array's axes before the array moved    model.initialisation
    a newcomer      if it is no datum sensor and its model is young      sensor.Sensor
    proved          once motion has shown that it has the array's axes   sensor.Sensor
    trusted         if it is proved, or the user has given its axes      sensor.Sensor
"""
