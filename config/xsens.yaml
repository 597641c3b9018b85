# The devices for:  ros2 launch imu_array_ros xsens.launch.py devices:=xsens.yaml
# Each gets a driver that publishes <name>/data. Port scanning and the driver's TF are switched off.
# Keep the array still for 6 s after the start: the driver asks for a gyro bias estimate.

package: xsens_mti_ros2_driver  # or bluespace_ai_xsens_mti_driver, or ros2_xsens_mti_driver
executable: xsens_mti_node
# A driver is ended and started again if it stays silent for longer than this, in s:
start_up_time: 20.0             # before its first message
silence_time: 3.0               # between two messages

parameters:                     # passed to every driver as they are
  time_option: 2                # stamp on arrival, because the devices' clocks differ and drift

devices:
  - name: imu_1                 # default: imu_<number>. It is also the default frame_id
    port: /dev/ttyUSB0          # names under /dev/serial/by-id survive a reboot
    baudrate: 115200
    # device_id: 03782E10       # the driver exits if another device is on this port
  - port: /dev/ttyUSB1
    imu_only: false             # true for an MTi-1, 10, 100 or 610, which have no Imu topic
    magnetometer: false         # true uses its magnetometer, for an absolute heading. The field
                                # must be among the device's stored outputs; see docs/launch.md
  - port: /dev/ttyUSB2
    parameters:                 # for this driver alone
      publisher_queue_size: 20
