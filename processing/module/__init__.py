"""The work done once a module: from its sweep of photos to its errors."""
