"""Measurements of the product itself: speed, memory and calibration."""
