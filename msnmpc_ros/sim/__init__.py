"""Plants, actuators, sensors and the closed loop in simulated time."""
