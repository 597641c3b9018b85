"""A drive beside a better track of it, the *truth*: how large the errors are, and what causes them.

As in `navigation.wheels`, a level vector is a complex number: east + j north, or forward + j left.

    track      the two kinds of track
    plain      the plain method and the wheels alone, as yardsticks
    jumps      takes the steps out of a truth that no vehicle can make
    matching   finds the truth's clock and its place on the vehicle, or refuses it
    fit        the least squares behind that, which also gives the gyros' gain and the wheels' scale
    scores     the errors of a track
    gains      from the true turns to each gyro's gain
"""
