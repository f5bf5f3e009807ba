"""The field, the sun and the camera, as geometry."""
