# Autoware's sample vehicle, within the limits of its vehicle_cmd_gate. For another vehicle, give
# the launch file its vehicle_info. The speeds come from the trajectory, so these only cap them.
/**:
  ros__parameters:
    vehicle:
      wheelbase: 2.79
      length: 4.89
      width: 1.896
      rear_overhang: 1.1
    limits:
      accel_min: -4.5
      accel_max: 3.0
      steer_rate_max: 0.7
      steer_max: 0.7
      speed_min: -5.0
      speed_max: 25.0
      jerk_max: 4.0
      lateral_accel_max: 5.0
      lateral_jerk_max: 6.0
    actuator:
      drive_input: acceleration
      steer_input: angle
      # Learning starts from the sample vehicle's figures, which the stock follower assumes too.
      delay: 0.24
      steer_lag: 0.27
      speed_lag: 0.1
    learning:
      extra_speed_delay: -0.14
    reference:
      ends: open
      speed_max: 25.0
      lateral_accel_max: 3.5
      accel_max: 2.0
      decel_max: 2.5
