from imu_array_ros.entry import imu_array

raise SystemExit(imu_array())
