# The public names of the releases. Names may be added here, and never removed.
flags:
  demo: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -p --param --params-file
    --rate --domain-id --ignore-absent --columns
  run: --topics -p --param --params-file
  play: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate --rate --loop --clock
    --best-effort --wait --ignore-absent --columns
  record: -o --output --force
  wait: --timeout --ready
  fuse: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force
    -p --param --params-file --ignore-absent --columns --save-calibration
  navigate: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force
    -p --param --params-file --ignore-absent --columns
  analyze: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force
    -p --param --params-file --ignore-absent --columns
  calibrate: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force
    -p --param --params-file --reference --from-kalibr --urdf --ignore-absent --columns
  simulate: -o --output --force -k --sensors --duration --rate --preset --motion --format --seed --uncalibrated
    --vibration
  predict: --sensor --preset -k --sensors --align -t --time --budget --json
  align: --topics --ignore-absent --columns --start --end --time-unit --gyro-unit --accel-unit --sample-rate
    -o --output --force -p --param --params-file
parameters:
  virtual_imu: calibration_file weighting min_sensors max_wait topics frame_id queue_depth learn_mounting
    disabled_topics ignore_absent save_calibration_to
  alignment: calibration_file odom_frame motion_topic gravity initial_yaw earth_rate rest_gyro_sigma rest_accel_sigma
    duration assume_level initial_yaw_sigma accel_bias_sigma max_gyro_bias learn_bias gain_sigma motion_bias_walk
    require_rest
  ins_error: calibration_file odom_frame motion_topic gravity initial_yaw earth_rate rest_gyro_sigma rest_accel_sigma
    compensate_bias zero_velocity_updates error_rate publish_tf gain_sigma motion_bias_walk
columns:
  fuse: t,wx,wy,wz,ax,ay,az,var_wx,var_wy,var_wz,var_ax,var_ay,var_az,sensors
  navigate: t,px,py,pz,vx,vy,vz,roll,pitch,yaw,sd_px,sd_py,sd_pz,sd_vx,sd_vy,sd_vz,sd_roll,sd_pitch,sd_yaw
  align: t,wx,wy,wz,ax,ay,az,qx,qy,qz,qw,sd_east,sd_north,sd_up
summary:
  .: format_version program_version input simulated duration alignment_duration rest noise_ratio alignment
    weakest_sensor correlation stationarity drift evaluation findings fused sensors motion origins taken
  .rest: start duration taken_as_level
  .noise_ratio: gyro accel ideal
  .alignment: roll pitch sigma
  .correlation: gyro accel sensors matrices
  .stationarity: mean_wander noise_is_steady
  .drift: time position horizontal velocity tilt heading
  .evaluation: samples averaged_samples averaged_seconds parameters horizon mean_ratio sigma_ratio
  .evaluation.parameters: gyro accel
  .evaluation.parameters.gyro: sample averaged
  .evaluation.parameters.accel: sample averaged
  .fused: gyro_mean gyro_std gyro_noise_density gyro_bias_instability gyro_random_walk accel_mean accel_std
    accel_noise_density accel_bias_instability accel_random_walk allan count
  .fused.allan: tau deviation
  .sensors: /imu_1/data
  .sensors./imu_1/data: gyro_mean gyro_std gyro_noise_density gyro_bias_instability gyro_random_walk accel_mean
    accel_std accel_noise_density accel_bias_instability accel_random_walk allan count rate jitter gaps
    longest_gap used_share
  .sensors./imu_1/data.allan: tau deviation
api:
  VirtualImu: push drain flush findings take learn reconfigure calibration sensors slow_errors names settings
    events runs continuity stated
  Fused: stamps values variances sensors
  FusionSettings: weighting min_sensors max_wait learn_mounting
  SensorCalibration: rotation_rpy position time_offset gyro_bias accel_bias gyro_matrix accel_matrix gyro_range
    accel_range gyro_noise_density accel_noise_density gyro_bias_walk accel_bias_walk sigma
topics: data_raw noise alignment bias data odom error_mean error_covariance ellipsoid ready
services: alignment/restart ins_error/reset virtual_imu/save_calibration
launch:
  imu_array: params_file calibration_file frame_id namespace topics use_sim_time
  xsens: params_file calibration_file frame_id namespace devices use_sim_time
  bag: params_file calibration_file frame_id namespace topics bag rate record
findings: ahead correlated late no_publisher note other_clock outliers silent stuck_clock unreadable weak
  wrong_type zeros accel_in_g no_gravity accel_scale gyro_in_degrees gyro_offset gravity_sign mounting
  unstamped repeated out_of_order wild_stamp zero_row not_finite0 not_finite1 too_few clock_jump uncalibrated
  assumed_units gyro_scale flipped_axis slipped batched republished alternating dead_band disabled lagging
  time_offset clock_drift mounting_learnt duplicate stated_covariance lossy clock_step outage new_reference
  doubtful_units gap overload paused recovery stall subscriber
triad_findings: absent not_finite frozen spiking biased drifting noisy clipped
