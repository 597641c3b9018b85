# The array, the wheels and a GNSS receiver as all of a Nav2 robot's localisation. See docs/gnss.md.
#   ros2 launch imu_array_ros imu_array.launch.py params_file:=nav2_gps.yaml
# Change the three lines marked "yours". Then switch off every other publisher of map -> odom and
# of odom -> base_link, and set Nav2's odom_topic to imu_array/odom.
/**:
  ros__parameters:
    odometry_topic: /diff_drive_controller/odom  # yours
    fix_topic: /gps/fix  # yours
    odom_frame: odom
    # datum: [48.137, 11.575, 520.0]  # set it if a map or a goal must hold from day to day

/**/virtual_imu:
  ros__parameters:
    topics: [/imu_1/data, /imu_2/data, /imu_3/data]  # yours

/**/ins_error:
  ros__parameters:
    base_frame: base_link  # base_footprint, if that is the root of your robot's description
    map_frame: map
    publish_tf: true
    publish_map_tf: true
    two_d_mode: true  # Nav2's costmaps drop obstacles if the height drifts
