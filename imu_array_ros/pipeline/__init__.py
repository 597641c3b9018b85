"""The way from the sensors' samples to a pose. It uses no ROS.

    IMUs, magnetometers -> fusion -> alignment -> ins -> pose
                                         ^         ^
                                    odometry, motion topic

    inputs     the table of what may come in beside the IMUs
    stages     the three stages. Each node runs one, and topics join them
    pipeline   the stages joined in one process, for the commands, the report and the API

Both ways, samples are given in the order of their arrival.
"""
