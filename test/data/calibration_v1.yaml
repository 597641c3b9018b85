# Format version 1, with every key. Never edit this file: each release must load it as it is.
format_version: 1
sensors:
  /imu_1/data:
    rotation_rpy: [0.0, 0.0, 1.5708]
    position: [0.1, 0.0, -0.02]
    time_offset: -0.004
    gyro_bias: [0.01, -0.02, 0.03]
    accel_bias: [0.1, 0.2, -0.3]
    gyro_matrix: [[1.01, 0, 0], [0, 0.99, 0.002], [0, 0.002, 1]]
    accel_matrix: [[1, 0.01, 0], [0, 1, 0], [0, 0, 0.98]]
    gyro_range: 34.9
    accel_range: 156.9
    gyro_noise_density: 9e-5
    accel_noise_density: 0.0011
    gyro_bias_walk: 3.5e-05
    accel_bias_walk: 4.7e-04
    sigma:
      rotation_rpy: [0.001, 0.001, 0.002]
      time_offset: 0.0001
      gyro_matrix: [[0.001, 0.001, 0.001], [0.001, 0.001, 0.001], [0.001, 0.001, 0.001]]
  /imu_2/data: {}
  /imu_3/data:
