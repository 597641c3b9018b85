# A starting point for replays:
#   ros2 launch imu_array_ros bag.launch.py bag:=PATH params_file:=bag.yaml rate:=2 record:=OUT
# The launch file finds the Imu topics and sets use_sim_time. imu_array.yaml has every parameter.
/**/virtual_imu:
  ros__parameters:
    # topics: [/imu_1/data, /imu_2/data]  # Use only these. The default is all of them.
    max_wait: 0.5       # s. A delay does no harm in a replay, and the player may pause.
    queue_depth: 5000   # A fast replay needs long queues.

/**/alignment:
  ros__parameters:
    duration: 2.0       # s. It must not exceed the rest at the start of the recording.
