"""The camera: what the controller needs of one, and the gphoto2 driver."""
