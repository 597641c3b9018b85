# The public names of the releases. Names may be added here, and never removed.
flags:
  demo: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -p --param --params-file
    --rate --domain-id --ignore-absent --columns --paper --seed --plot --force
  run: --topics -p --param --params-file
  play: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate --rate --loop --clock
    --best-effort --wait --ignore-absent --columns -p --param --params-file
  record: -o --output --force
  wait: --timeout --ready --heading
  fuse: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force -p
    --param --params-file --ignore-absent --columns --save-calibration --magnetometer
  navigate: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force -p
    --param --params-file --ignore-absent --columns --magnetometer --odometry
  analyze: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force -p
    --param --params-file --ignore-absent --columns --magnetometer --odometry
  calibrate: --topics --start --end --time-unit --gyro-unit --accel-unit --sample-rate -o --output --force -p
    --param --params-file --reference --from-kalibr --urdf --ignore-absent --columns --magnetometer
  simulate: -o --output --force -k --sensors --duration --rate --preset --motion --format --seed
    --uncalibrated --vibration --sample-rate --sensor
  predict: --sensor --preset -k --sensors --align -t --time --budget --json
  align: --topics --ignore-absent --columns --start --end --time-unit --gyro-unit --accel-unit --sample-rate
    -o --output --force -p --param --params-file --magnetometer --odometry
parameters:
  virtual_imu: calibration_file weighting min_sensors max_wait topics frame_id queue_depth learn_mounting
    disabled_topics ignore_absent save_calibration_to reference magnetometer_topics
  alignment: calibration_file odom_frame motion_topic gravity initial_yaw earth_rate rest_gyro_sigma
    rest_accel_sigma duration assume_level initial_yaw_sigma accel_bias_sigma max_gyro_bias learn_bias
    gain_sigma motion_bias_walk require_rest odometry_topic declination
  ins_error: calibration_file odom_frame motion_topic gravity initial_yaw earth_rate rest_gyro_sigma
    rest_accel_sigma compensate_bias zero_velocity_updates error_rate publish_tf gain_sigma motion_bias_walk
    odometry_topic declination base_frame
columns:
  fuse: t,wx,wy,wz,ax,ay,az,var_wx,var_wy,var_wz,var_ax,var_ay,var_az,sensors
  navigate: t,px,py,pz,vx,vy,vz,roll,pitch,yaw,sd_px,sd_py,sd_pz,sd_vx,sd_vy,sd_vz,sd_roll,sd_pitch,sd_yaw
  align: t,wx,wy,wz,ax,ay,az,qx,qy,qz,qw,sd_east,sd_north,sd_up
simulated_columns: t,wx,wy,wz,ax,ay,az
summary:
  .: format_version program_version input simulated duration alignment_duration rest noise_ratio alignment
    weakest_sensor correlation stationarity drift evaluation findings fused sensors motion origins taken
    odometry heading last_warnings next_steps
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
    accel_noise_density accel_bias_instability accel_random_walk allan count rate
  .fused.allan: tau deviation
  .sensors: /imu_1/data
  .sensors./imu_1/data: gyro_mean gyro_std gyro_noise_density gyro_bias_instability gyro_random_walk
    accel_mean accel_std accel_noise_density accel_bias_instability accel_random_walk allan count rate jitter
    gaps longest_gap used_share noise_weights bias_weights bias_walks
  .sensors./imu_1/data.allan: tau deviation
  .origins: rate gyro_density gyro_walk accel_density accel_walk
  .next_steps: purpose command
aided_summary:
  .motion: noise_ratio tilt_sigma sensors
  .motion.noise_ratio: gyro accel
  .motion.sensors./imu: rotation_rpy lag gyro_gain accel_gain
  .findings: sensor code message fault
  .odometry: in_use reason code axes_source array_rpy array_position scale delay error used_share text
  .heading: is_absolute sigma text
api:
  VirtualImu: push drain flush findings take learn reconfigure calibration sensors slow_errors names settings
    events runs continuity stated awaited learnt
  Fused: stamps values variances sensors table
  FusionSettings: weighting min_sensors max_wait learn_mounting reference
  SensorCalibration: rotation_rpy position time_offset gyro_bias accel_bias gyro_matrix accel_matrix
    gyro_range accel_range gyro_noise_density accel_noise_density gyro_bias_walk accel_bias_walk sigma
api_names: Attitudes Fused FusionSettings ImuArrayError SensorCalibration Trajectory VirtualImu dead_reckon
  estimate_attitude open_recording read_calibration
api_arguments:
  VirtualImu: names settings calibration stamp_at
  estimate_attitude: imus odometry magnetometers
  dead_reckon: imus odometry magnetometers
  open_recording: inputs options
  read_calibration: path
api_results:
  Attitudes: stamps quaternions sigmas values findings
  Trajectory: stamps positions velocities quaternions sigmas findings
  finding: sensor code message fault
  recording: names messages load
  samples: stamps values
topics: data_raw noise alignment bias data odom error_mean error_covariance ellipsoid ready mag
input_topics: set_pose
services: alignment/restart ins_error/reset virtual_imu/save_calibration
odometry_diagnostics: odometry odometry_axes odometry_array_rpy odometry_array_position odometry_scale
  odometry_delay odometry_error odometry_used_share
launch:
  imu_array: params_file calibration_file frame_id namespace topics use_sim_time magnetometer_topics
    single_process respawn
  xsens: params_file calibration_file frame_id namespace devices use_sim_time magnetometer_topics
    single_process respawn
  bag: params_file calibration_file frame_id namespace topics bag rate record magnetometer_topics
    single_process
findings: ahead correlated late no_publisher note other_clock outliers silent stuck_clock unreadable weak
  wrong_type zeros accel_in_g no_gravity accel_scale gyro_in_degrees gyro_offset gravity_sign mounting
  unstamped repeated out_of_order wild_stamp zero_row not_finite0 not_finite1 too_few clock_jump uncalibrated
  assumed_units gyro_scale flipped_axis slipped batched republished alternating dead_band disabled lagging
  time_offset clock_drift mounting_learnt duplicate stated_covariance lossy clock_step outage new_reference
  doubtful_units gap overload paused recovery stall subscriber
triad_findings: absent not_finite frozen spiking biased drifting noisy clipped vibration
documented_findings: accel_in_g accel_scale accelerometer_absent accelerometer_biased accelerometer_clipped
  accelerometer_coarse accelerometer_disagreement accelerometer_drifting accelerometer_frozen
  accelerometer_noisy accelerometer_not_finite accelerometer_outlier accelerometer_spiking
  accelerometer_unsteady accelerometer_vibration adds_nothing ahead alternating assumed_units base_frame
  batched carries_array clock_drift clock_jump clock_step compass_axes compass_disputed compass_iron
  compass_rough correlated cut dead_band delays_output disabled doubtful_units duplicate flipped_axis gap
  gravity_sign gyro_absent gyro_biased gyro_clipped gyro_coarse gyro_disagreement gyro_drifting gyro_frozen
  gyro_in_degrees gyro_noisy gyro_not_finite gyro_offset gyro_outlier gyro_scale gyro_spiking gyro_unsteady
  gyro_vibration iron_unknown lagging late lossy magnetometer_axes magnetometer_clock magnetometer_disturbed
  magnetometer_frozen magnetometer_invalid magnetometer_mounting magnetometer_outvoted magnetometer_silent
  magnetometer_topics motion_topic mounting mounting_learnt new_reference no_field no_gravity no_publisher
  not_finite0 not_finite1 not_played not_rigid note odometry_backwards odometry_frozen odometry_lifted
  odometry_sign odometry_silent odometry_slip odometry_stamps odometry_unit other_clock out_of_order outage
  outliers own_origin paused repeated republished rows_above_header rows_backward rows_cut rows_not_finite
  rows_unpaired rows_unreadable rows_zeros silent skipped slipped slow stated_covariance steady_rate
  stuck_clock time_offset too_few uncalibrated unknown_bias unreadable unstamped unused_flag upside_down
  vertical_x wandering_stamps weak wild_stamp wrong_type zero_row zeros
