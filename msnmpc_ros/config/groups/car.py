"""What the controller is told of the car. The defaults are the `car` preset's road car."""

from msnmpc_ros.config.group import Group, fixed, live

# Each model is the file of its name in ocp/models/. The value says whether its tyres slip, which is
# all that the code outside that folder may ask about it.
MODEL_HAS_SLIP = {'kinematic': False, 'dynamic': True}


# fmt: off
class Vehicle(Group):
    model: str = fixed('kinematic', choices=tuple(MODEL_HAS_SLIP), doc=
        "The optimiser's model; dynamic has tyres that slip.")
    wheelbase: float = fixed(2.7, 'm', (0.02, 20), doc='From the rear axle to the front axle.')
    length: float = fixed(0.0, 'm', (0, 40), doc='Of the body; 0 for 1.7 wheelbases.')
    width: float = fixed(0.0, 'm', (0, 10), doc='Of the body; 0 for 0.7 wheelbases.')
    rear_overhang: float = fixed(0.0, 'm', (0, 20), doc=
        "From the body's rear end to the rear axle. With a length of 0, 0 is 0.35 wheelbases.")
    mass: float = fixed(1100.0, 'kg', (0.01, 1e5), doc='The mass as driven.')
    yaw_inertia: float = fixed(1800.0, 'kg m^2', (1e-6, 1e7), doc=
        'The inertia about the vertical through the centre of gravity.')
    front_weight_share: float = fixed(0.55, '', (0.1, 0.9), doc=
        'The share of the weight on the front axle at rest.')
    cog_height: float = fixed(0.57, 'm', (0, 5), doc=
        'The height of the centre of gravity.')
    cornering_stiffness_front: float = fixed(130000.0, 'N/rad', (0.01, 1e7), doc=
        'Side force per slip angle of the front axle, both tyres together.')
    cornering_stiffness_rear: float = fixed(106000.0, 'N/rad', (0.01, 1e7), doc=
        'Side force per slip angle of the rear axle, both tyres together.')
    friction: float = fixed(1.05, '', (0.05, 10), doc=
        'The largest side force of a tyre over its load.')

    @property
    def has_slip(self) -> bool:
        """Whether the optimiser's model has tyres that slip, a lateral speed and a yaw rate."""
        return MODEL_HAS_SLIP[self.model]

    @property
    def body(self) -> tuple[float, float, float]:
        """How far the body reaches behind the rear axle, ahead of it, and to each side."""
        behind = self.rear_overhang or (0.0 if self.length else 0.35 * self.wheelbase)
        ahead = (self.length or 1.7 * self.wheelbase) - behind
        return behind, ahead, (self.width or 0.7 * self.wheelbase) / 2


class Limits(Group):
    accel_min: float = live(-6.0, 'm/s^2', (-100, -0.01), doc=
        'The hardest braking; used for stops.')
    accel_max: float = live(3.0, 'm/s^2', (0.01, 100), doc='The largest acceleration.')
    jerk_max: float = live(0.0, 'm/s^3', (0, 1e6), doc=
        'How fast the acceleration may change, except in an emergency. 0: no limit, or with pedals '
        'the larger of reference.accel_max and reference.decel_max in 1.2 s.')
    steer_rate_max: float = live(0.4, 'rad/s', (0.001, 100), doc='The fastest steering.')
    steer_max: float = live(0.6, 'rad', (0.01, 1.4), doc='The largest steering angle.')
    speed_min: float = live(0.0, 'm/s', (-150, 0), doc='Below zero, the car may reverse this fast.')
    speed_max: float = live(40.0, 'm/s', (0.01, 150), doc='The speed that is never exceeded.')
    lateral_accel_max: float = live(0.0, 'm/s^2', (0, 10000), doc=
        'The most that a steering command may stand for. 0: 1.45 times the reference value, or '
        'twice with the dynamic model, and 5.8 at least. Racing takes '
        'vehicle.friction for that value.')
    lateral_jerk_max: float = live(0.0, 'm/s^3', (0, 1e6), doc=
        'How fast that may change. 0: from nothing to the limit in 0.15 s, or less on a small car.')


class Actuator(Group):
    drive_input: str = fixed('auto', choices=('auto', 'speed', 'acceleration', 'pedals'), doc=
        'Which command the drive obeys. auto: it is found while the car is being learnt.')
    steer_input: str = fixed('auto', choices=('auto', 'angle', 'rate'), doc=
        'Which command the steering obeys. auto: it is found while the car is being learnt.')
    delay: float = live(0.0, 's', (0, 2), doc='From publishing a command to its first effect.')
    steer_lag: float = live(0.0, 's', (0, 5), doc=
        'The time constant of a steering servo that is given an angle.')
    speed_lag: float = live(0.0, 's', (0, 5), doc=
        'The time constant of a drive that is given a speed.')
    steer_offset: float = fixed(0.0, 'rad', (-0.2, 0.2), doc=
        'The angle of the wheels when zero is asked for.')
# fmt: on
