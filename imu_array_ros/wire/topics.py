"""The outputs' names. They are relative, so a namespace moves them all."""

DATA_RAW = "imu_array/data_raw"
NOISE = "imu_array/noise"
ALIGNMENT = "imu_array/alignment"
BIAS = "imu_array/bias"
DATA = "imu_array/data"
ODOM = "imu_array/odom"
ERROR_MEAN = "imu_array/error_mean"
ERROR_COVARIANCE = "imu_array/error_covariance"
ELLIPSOID = "imu_array/ellipsoid"
DIAGNOSTICS = "/diagnostics"

OUTPUTS = (DATA_RAW, NOISE, ALIGNMENT, BIAS, DATA, ODOM, ERROR_MEAN, ERROR_COVARIANCE, ELLIPSOID)
LATCHED = (NOISE, ALIGNMENT, BIAS)
