"""Topic names, and messages to and from bytes. Nothing here imports rclpy."""
