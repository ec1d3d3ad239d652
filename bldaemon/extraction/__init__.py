"""Samples in, uniform output out. Nothing here judges the source."""
