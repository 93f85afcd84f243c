"""Uniform states, and measures of a pattern."""
