"""Samples in, uniform output out. Nothing here judges the source.

Start with exact.py, which runs one of kernels.py, or the m-way walk of sampler.py, over streams or
blocks; margin.py hashes what they make. conditioner.py serves a source with no model.
"""
