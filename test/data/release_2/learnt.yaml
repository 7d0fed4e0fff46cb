# What msnmpc has learnt of a car. It rewrites these values as it drives.
/**:
  ros__parameters:
    actuator.delay: 0.092649
    actuator.steer_lag: 0.10012
    actuator.speed_lag: 0.25
    actuator.steer_offset: 0.02042
    learning.steer_gain: 0.84866
    learning.steer_play: 0.013545
    learning.speed_gain: 0.95274
    learning.extra_speed_delay: -0.012429
    learning.braking_lag_factor: 1.0975
    learning.heading_bias: 0.015452
    learning.pose_age: 0.00050215
    odom.rear_axle_offset: -0.0032451
    vehicle.cornering_stiffness_front: 100.24
    vehicle.cornering_stiffness_rear: 109.94
    vehicle.friction: 0.88942
    vehicle.cog_height: 0.0556
    vehicle.yaw_inertia: 0.068003
    learning.steer_dither: 0.0
    vehicle.mass: 3.74
    vehicle.front_weight_share: 0.519
    vehicle.wheelbase: 0.3302
# end
