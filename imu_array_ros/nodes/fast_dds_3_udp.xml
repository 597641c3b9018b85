<?xml version="1.0" encoding="UTF-8" ?>
<!-- For Fast DDS 3, receiving over UDP; see fast_dds.py. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>imu_array_ros_udp</transport_id>
      <type>UDPv4</type>
      <receiveBufferSize>16777216</receiveBufferSize>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>imu_array_ros_shm</transport_id>
      <type>SHM</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="imu_array_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
      <userTransports>
        <transport_id>imu_array_ros_udp</transport_id>
        <transport_id>imu_array_ros_shm</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
  <data_writer profile_name="imu_array_ros" is_default_profile="true">
    <topic>
      <resourceLimitsQos>
        <max_samples>100000</max_samples>
        <max_instances>1</max_instances>
        <max_samples_per_instance>100000</max_samples_per_instance>
      </resourceLimitsQos>
    </topic>
    <times>
      <heartbeat_period><sec>0</sec><nanosec>100000000</nanosec></heartbeat_period>
      <nack_supression_duration><sec>0</sec><nanosec>50000000</nanosec></nack_supression_duration>
    </times>
  </data_writer>
  <data_reader profile_name="imu_array_ros" is_default_profile="true">
    <topic>
      <resourceLimitsQos>
        <max_samples>100000</max_samples>
        <max_instances>1</max_instances>
        <max_samples_per_instance>100000</max_samples_per_instance>
      </resourceLimitsQos>
    </topic>
  </data_reader>
</profiles>
