"""ROS messages and bags."""
