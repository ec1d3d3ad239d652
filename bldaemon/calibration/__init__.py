"""Estimates a source's entropy and fits a model to it. docs/calibration.md gives the method.

Start at steps.py. recording.py reads a source into a Capture (capture.py), which holds its samples
and gaps in memory. judging/ turns that into a Calibration (result.py): a verdict, a credit and a
profile. provenance.py ties the result to its input, and presenting/ prints it. Several captures
share one profile, so rereading.py first decodes them all with the same settings.
"""
