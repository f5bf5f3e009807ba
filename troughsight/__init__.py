"""The front ends: wiring, no logic."""
