"""The work done once a photo: find its pose, and keep only what it shows of each mirror."""
