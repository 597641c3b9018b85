# Every parameter of the three nodes, at its default. Copy this file, keep what you change, and pass
# it as params_file:=FILE to any launch file, or as --params-file FILE to imu-array.
/**:
  ros__parameters:
    use_sim_time: false
    calibration_file: ""           # poses, biases and gains; see docs/calibration.md
    # The alignment and the INS must agree on these:
    gravity: 9.80665               # m/s^2, 1 to 30
    initial_yaw: 0.0               # rad, from east towards north
    declination: 0.0               # rad; magnetic north lies this far east of true north
    earth_rate: 7.292115e-05       # rad/s; counted in the covariance. 0 in a simulator without it
    gain_sigma: 0.005              # prior of the array's scale errors and misalignments
    motion_bias_walk: 0.0002       # rad/s^2/sqrt(Hz) in brisk motion. Both 0 in a perfect simulator
    rest_gyro_sigma: 0.02          # rad/s; raise both if a standing robot shakes more than this
    rest_accel_sigma: 0.15         # m/s^2
    motion_topic: ""               # an Odometry or Twist topic whose motion vetoes rest
    odometry_topic: ""             # a measured twist, from wheels or a DVL; see docs/odometry.md
    odom_frame: imu_array_odom     # the level frame that the array starts in

/**/virtual_imu:
  ros__parameters:
    topics: [/imu_1/data, /imu_2/data, /imu_3/data]  # 1 to 64; there is no default. GYRO+ACCEL is
                                   # one sensor on two topics
    disabled_topics: [""]          # topics to leave out for now
    ignore_absent: [""]            # topics whose covariance of -1 is their driver's mistake
    magnetometer_topics: [""]      # MagneticField topics, in any unit; see docs/magnetometer.md
    reference: ""                  # the best sensor, whose axes, clock, gain and slow bias the array takes
    learn_mounting: true           # use a sensor that is mounted another way, once motion shows how
    save_calibration_to: ""        # the file that the service virtual_imu/save_calibration writes
    frame_id: imu_array_link
    weighting: inverse_variance    # from measured noise; or equal, as in the paper
    min_sensors: 1                 # with fewer healthy sensors there is no output, and an ERROR
    max_wait: -1.0                 # s that a late sensor may delay an output, up to 5. Negative:
                                   # 0.05, or up to 0.25 if slow sensors or time offsets need it
    queue_depth: 500               # messages per input; under overload, older ones are dropped

/**/alignment:
  ros__parameters:
    duration: 5.0                  # s of rest to average, 0.5 to 3600
    assume_level: false            # the array is level, so all three accelerometer biases show
    initial_yaw_sigma: 1.8138      # rad; the default says that the heading is unknown
    accel_bias_sigma: 0.0          # m/s^2, prior of the fused bias. 0: 0.2 / sqrt(K), or
                                   # 0.03 / sqrt(K) where the calibration has accel_bias
    max_gyro_bias: 0.15            # rad/s; a steady rate above this is a turn
    learn_bias: true               # go on learning the bias after the alignment
    require_rest: false            # true holds imu_array/data back until a full rest

/**/ins_error:
  ros__parameters:
    compensate_bias: true          # false leaves the bias in, as in the paper's experiment
    zero_velocity_updates: false   # correct the state whenever the array rests
    error_rate: 10.0               # Hz of error_mean, error_covariance and ellipsoid
    base_frame: ""                 # the frame whose pose is published. Empty: frame_id
    publish_tf: false              # broadcast odom_frame -> that frame
