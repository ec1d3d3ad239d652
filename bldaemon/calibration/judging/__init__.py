"""What decides. Start with judge.py, which takes these steps in order:

warm_up -> accidents, checksums -> chain (fit) -> checks, series (refute) -> evidence (for the
credit) -> profiling, which proves the profile and measures its yields. The rest only counts.
"""
