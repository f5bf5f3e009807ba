"""What a mission is, with no device and no event loop."""
