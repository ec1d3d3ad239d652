"""Files that wrap their samples. Start with opening.py, which knows each by its first bytes.

wav.py, npy.py and gzipped.py stream. arrays.py reads .npz and MATLAB files whole. stale.py trims a
recording's end.
"""
