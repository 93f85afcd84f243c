"""Polygons and rasters to a landscape, and rasters to parameter fields."""
