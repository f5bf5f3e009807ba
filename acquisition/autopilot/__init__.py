"""An ArduCopter autopilot and its gimbal, over MAVLink."""
