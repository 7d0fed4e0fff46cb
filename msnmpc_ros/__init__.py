"""Multistep NMPC path tracking for cars. Importing this package imports no ROS."""
