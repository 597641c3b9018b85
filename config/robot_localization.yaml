# An EKF on wheel odometry and the array. See docs/navigation.md.
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
# It needs a static transform from base_link to imu_array_link. That frame's x axis must not
# point up or down: robot_localization subtracts the mounting as Euler angles, and then tumbles.
/**:
  ros__parameters:
    frequency: 50.0
    two_d_mode: false
    print_diagnostics: true  # without it, the node reports the ERROR "No events recorded"
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    # Each config is: x y z, roll pitch yaw, vx vy vz, the three rates, ax ay az.
    odom0: wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  true,
                   false, false, false,
                   false, false, false]

    # Yaw is left out, because it is the integral of the rates, which would then count twice.
    # For the same reason, do not add imu_array/odom.
    # With magnetometers it is absolute, and suits an EKF in the map frame: docs/magnetometer.md.
    imu0: imu_array/data
    imu0_config: [false, false, false,
                  true,  true,  false,
                  false, false, false,
                  true,  true,  true,
                  false, false, false]
    imu0_queue_size: 50
    imu0_remove_gravitational_acceleration: true  # matters if you switch on the accelerations
