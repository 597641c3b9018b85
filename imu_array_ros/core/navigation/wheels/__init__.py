"""Odometry: the wheels give the way, the gyros its direction, and the accelerometers judge.

"Wheels" stands for any source of a twist, such as legs or a Doppler velocity log. A level vector is
a complex number: forward + j left on the vehicle, and east + j north in the world. To multiply it
by exp(j angle) turns it to the left.

A *hole* is a span with no odometry, and a long one is a *silence*. A *bridge* is the velocity from
the accelerometers that stands in for the wheels, in a hole or a dispute. A *gap* is a span with no
IMU samples, and a long one an *outage*; there the wheels *cover* the motion.

    odometry                        the aid, as the estimator sees it
    reception, twists, standstill   take the samples in, and tell which of them are a standstill
    drive                           takes each interval through the following three lines
    intervals                       what the IMUs felt in a fifth of a second, and the wheels read
    judge, comparison, bridge       decide which twist counts
    track, levelling                add that twist up to the position, and correct the tilt by it
    vehicle                         applies what is learnt, as far as it stands out of its doubt
    fit, turn_fit, course_check     learn from the raw samples how wheels and IMUs are related
    estimate                        joins their results, and holds the rule for applying one
    absence                         carries the pose while the IMUs are away
    pose_error, faults, status      what the user is told
"""
