# A starting point for replays:
#   ros2 launch imu_array_ros bag.launch.py bag:=PATH params_file:=bag.yaml rate:=2 record:=OUT
# The launch file finds the Imu topics and sets use_sim_time. imu_array.yaml has every parameter.
/**/virtual_imu:
  ros__parameters:
    # topics: [/imu_1/data, /imu_2/data]  # only these, and not all in the recording
    max_wait: 0.5       # delay costs nothing in a replay, and the player may stall
    queue_depth: 5000   # room for a fast rate

/**/alignment:
  ros__parameters:
    duration: 2.0       # no longer than the rest with which the recording starts
