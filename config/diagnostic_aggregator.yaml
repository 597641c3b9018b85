# ros2 run diagnostic_aggregator aggregator_node --ros-args --params-file diagnostic_aggregator.yaml
/**:
  ros__parameters:
    imu_array:
      type: diagnostic_aggregator/AnalyzerGroup
      path: IMU array
      analyzers:
        nodes:
          type: diagnostic_aggregator/GenericAnalyzer
          path: Nodes
          regex: ["(.*/)?(virtual_imu|alignment|ins_error)"]
          num_items: 3             # a node that has died is an error
        sensors:
          type: diagnostic_aggregator/GenericAnalyzer
          path: Sensors
          contains: ["virtual_imu: "]
          discard_stale: true      # a sensor may be removed while the node runs
