"""What decides. Start with judge.py, which takes these steps in order:

warm_up -> accidents, checksums -> chain (fit) -> checks, series (refute) -> evidence (for the
credit) -> profiling, which proves the profile and measures its yields. several.py joins the
verdicts on several captures, which likeness.py compares. The rest only counts.
"""
