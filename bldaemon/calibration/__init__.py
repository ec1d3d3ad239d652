"""What a source is worth. docs/calibration.md gives the method and its limits.

Start at steps.py. recording.py reads the samples into a capture.py, judging/ decides on them,
result.py holds what it found and provenance.py where that came from. presenting/ puts it into words
and pictures. rereading.py finds the one way to read several captures.
"""
