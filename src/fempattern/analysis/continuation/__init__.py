"""Branches of steady states, waves, cycles and seasonal orbits, by pseudo-arclength continuation."""
