"""ROS 2 nodes: messages in and out, and no control logic."""
