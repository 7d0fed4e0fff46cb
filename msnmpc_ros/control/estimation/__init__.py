"""The model of the car, the Kalman filter on it, and the prediction over the delay."""
