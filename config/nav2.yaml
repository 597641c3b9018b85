# The array and the wheels as the odometry of a Nav2 robot. See docs/odometry.md.
#   ros2 launch imu_array_ros imu_array.launch.py params_file:=nav2.yaml
# Change the two lines marked "yours". Then switch off every other publisher of odom -> base_link,
# such as enable_odom_tf in diff_drive_controller, and set Nav2's odom_topic to imu_array/odom.
# If Nav2 runs in a namespace, add: namespace:=NAME namespaced_tf:=true
/**:
  ros__parameters:
    odometry_topic: /diff_drive_controller/odom  # yours
    odom_frame: odom

/**/virtual_imu:
  ros__parameters:
    topics: [/imu_1/data, /imu_2/data, /imu_3/data]  # yours

/**/ins_error:
  ros__parameters:
    base_frame: base_link  # base_footprint, if that is the root of your robot's description
    publish_tf: true
    two_d_mode: true  # Nav2's costmaps drop obstacles if the height drifts
