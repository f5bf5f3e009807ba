"""Stand-ins for hardware, and the scene that they photograph."""
