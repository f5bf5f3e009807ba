"""A copter, its gimbal and its camera, which the controller cannot tell from hardware."""
