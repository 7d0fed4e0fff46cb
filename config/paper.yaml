# The car and the problem of Gerdts' experiment. Its speed profile is not published: this one is ours.
/**:
  ros__parameters:
    horizon:
      intervals: 10
      step: 0.3
      control_steps: 3
    vehicle:
      wheelbase: 4.0
      friction: 2.0  # the paper limits each direction by itself, with no friction ellipse
    limits:
      accel_min: -12.0
      accel_max: 3.0
      steer_rate_max: 0.5
      steer_max: 0.5
      speed_min: 0.0
      speed_max: 60.0
      lateral_accel_max: 10000.0  # the paper bounds only the angle and its rate
    weights:
      position: 1.0
      heading: 0.0
      speed: 0.1
      steer: 0.0
      accel: 0.001
      steer_rate: 0.001
      lateral_jerk: 0.0
      terminal: 1.0
    learning:
      enabled: false
    reference:
      progress: time
      speed_max: 60.0
      lateral_accel_max: 10.0
      accel_max: 2.5
      decel_max: 8.0
      error_tolerance: 10000.0  # the paper has no tracking monitor
      distance_max: 30.0
