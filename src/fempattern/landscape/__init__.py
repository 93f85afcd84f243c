"""Shapes and mesh files to points, cells and named tags."""
