"""Geometry, reference systems and rasters. Their libraries are imported on first use."""
