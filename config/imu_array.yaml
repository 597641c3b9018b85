# Every parameter of the three nodes, at its default. Copy this file, and keep the lines that you
# change. Pass it as params_file:=FILE to a launch file, or as --params-file FILE to imu-array.
# [""] is how ROS 2 writes an empty list. A sigma is a standard deviation.
/**:
  ros__parameters:
    use_sim_time: false
    # The sensors' poses, biases and gains. See docs/calibration.md.
    calibration_file: ""
    # Local gravity, in m/s^2, from 1 to 30.
    gravity: 9.80665

    # The nodes alignment and ins_error must have the same values of all that follows here.

    # A topic with the robot's measured speed, from wheels for example. See docs/odometry.md.
    odometry_topic: ""
    # The frame of its twist. If this is empty, it is the frame that its messages name.
    twist_frame: ""
    # An Odometry or Twist topic that says when the robot moves. Without this or odometry_topic,
    # steady travel may be mistaken for rest.
    motion_topic: ""
    # A NavSatFix topic, for a pose on the map. See docs/gnss.md.
    fix_topic: ""
    # Latitude, longitude and altitude of the map's origin, in degrees and m, such as
    # [48.137, 11.575, 520.0]. If this is empty, it is the first good fix.
    datum: [""]
    # The level frame in which the array starts.
    odom_frame: imu_array_odom
    # The heading at the start, in rad from east towards north.
    initial_yaw: 0.0
    # By how much magnetic north lies east of true north, in rad. Only magnetometers need it.
    declination: 0.0
    # The array is not at rest while its samples scatter by more than this, in rad/s and in m/s^2.
    # Raise both if your robot shakes while it stands.
    rest_gyro_sigma: 0.02
    rest_accel_sigma: 0.15
    # A steady rate above this, in rad/s, is taken for a turn and not for a bias.
    max_gyro_bias: 0.15
    # The covariances allow for the next three. Set each to 0 if your simulator does not have it.
    # Earth's rate of turn, in rad/s:
    earth_rate: 7.292115e-05
    # The sigma of the array's scale errors and misalignments:
    gain_sigma: 0.005
    # How fast the gyro bias wanders during brisk motion, in rad/s^2/sqrt(Hz):
    motion_bias_walk: 0.0002

/**/virtual_imu:
  ros__parameters:
    # From 1 to 64 Imu topics. These are only examples, since there is no default.
    # If a sensor has two topics, write GYRO_TOPIC+ACCEL_TOPIC.
    topics: [/imu_1/data, /imu_2/data, /imu_3/data]
    # The best sensor's entry in topics. The array takes its axes, clock, gain and slow bias.
    # If this is empty, the array learns how far to trust each sensor.
    reference: ""
    # Topics to leave out for now.
    disabled_topics: [""]
    # Topics to use although their driver marks the data as absent, with a covariance of -1.
    ignore_absent: [""]
    # MagneticField topics, in any unit. See docs/magnetometer.md.
    magnetometer_topics: [""]
    # The array frame, in which the fused data is given.
    frame_id: imu_array_link
    # Learn from the motion how a turned sensor is mounted, and then use it.
    learn_mounting: true
    # The file that the service virtual_imu/save_calibration writes.
    save_calibration_to: ""
    # inverse_variance gives a quieter sensor more weight. equal takes the plain mean, as the paper
    # does.
    weighting: inverse_variance
    # With fewer healthy sensors than this, there is no output, and the status is ERROR.
    min_sensors: 1
    # How long the output waits for a late sensor, in s, up to 5. A negative value means 0.05 s, or
    # up to 0.25 s if slow sensors or time offsets need that.
    max_wait: -1.0
    # How many messages may wait on each input. If the node is overloaded, older ones are dropped.
    queue_depth: 500

/**/alignment:
  ros__parameters:
    # How long a rest the alignment averages, in s, from 0.5 to 3600.
    duration: 5.0
    # Publish imu_array/data only after such a rest.
    require_rest: false
    # Take the array to be level. All three accelerometer biases can then be estimated.
    assume_level: false
    # The sigma of initial_yaw, in rad. The default says that the heading is unknown.
    initial_yaw_sigma: 1.8138
    # The sigma of the fused accelerometer bias, in m/s^2. For K sensors, 0 means 0.2 / sqrt(K), or
    # 0.03 / sqrt(K) if the calibration file has their accel_bias.
    accel_bias_sigma: 0.0
    # Go on learning the bias after the alignment.
    learn_bias: true

/**/ins_error:
  ros__parameters:
    # The frame whose pose is published, such as base_link. If it is empty, that is frame_id.
    base_frame: ""
    # Broadcast the transform from odom_frame to that frame.
    publish_tf: false
    # The frame of imu_array/map_pose: east, north and up of the datum.
    map_frame: map
    # Broadcast the transform from map_frame to odom_frame. It needs fix_topic.
    publish_map_tf: false
    # Publish a height, a roll and a pitch of zero, as a robot on a floor and Nav2 need it.
    two_d_mode: false
    # Correct the state with zero velocity whenever the array rests.
    zero_velocity_updates: false
    # Remove the bias before integrating. false leaves it in, as in the paper's experiment.
    compensate_bias: true
    # How often error_mean, error_covariance and ellipsoid are published, in Hz.
    error_rate: 10.0
