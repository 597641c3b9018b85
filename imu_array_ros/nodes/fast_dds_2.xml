<?xml version="1.0" encoding="UTF-8" ?>
<!-- For Fast DDS 2; see fast_dds.py. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="imu_array_ros" is_default_profile="true">
    <topic>
      <resourceLimitsQos>
        <max_samples>100000</max_samples>
        <max_instances>1</max_instances>
        <max_samples_per_instance>100000</max_samples_per_instance>
      </resourceLimitsQos>
    </topic>
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>100000000</nanosec></heartbeatPeriod>
      <nackSupressionDuration><sec>0</sec><nanosec>50000000</nanosec></nackSupressionDuration>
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
