"""What a source is worth. docs/calibration.md gives the method and its limits.

capture -> accidents -> SP 800-90B -> fit a chain -> look for departures -> try the profile
"""
