"""Intel RealSense cameras, through pyrealsense2."""
