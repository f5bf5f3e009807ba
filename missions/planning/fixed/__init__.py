"""Missions in which the camera stays put, on a blimp or a tripod, and the trough turns."""
