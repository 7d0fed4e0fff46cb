"""The three nodes: messages in and out, and no control logic. Only this package imports ROS."""
