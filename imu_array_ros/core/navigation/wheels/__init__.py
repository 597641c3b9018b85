"""The parts of the odometry aid: its readings, its model of the vehicle, and its faults."""
