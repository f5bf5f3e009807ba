"""Missions that a multicopter flies: what each kind needs, and how that is packed into sorties."""
