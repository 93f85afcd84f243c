"""Figures from saved results. They need no display."""
