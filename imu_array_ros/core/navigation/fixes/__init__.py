"""GNSS fixes: a position on the map, and from the motion a heading there.

The filter goes on in its own frame (n), which drifts and never jumps. The *map* (m) is east, north
and up of the datum. What the fixes say of the position and the heading goes into the pose of the
one frame in the other. All else that they show, such as a bias or a gain, corrects the filter
itself.

    fixes       the aid: its life cycle, and what the user is told
    follower    which fix is used, left out or believed, and the pose that results
    reception   takes the messages in, and turns them into metres with a sigma
    scatter     how much the fixes scatter, whatever their driver states
    search      follows the fixes until the motion has shown the heading
    map_frame   from then on: the filter's frame on the map, as states of the filter

The measurement model is in `aids.fix`. A level vector is a complex number, east + j north.
"""
