"""Turns a capture into a verdict. Start with judge.py, which takes these steps in order:

1. warm_up.py leaves out a start that is unlike the rest.
2. accidents.py and checksums.py reject what is no noise at all, such as a stuck or misread source.
3. chain.py fits a Markov chain, and checks.py and series.py try to refute it.
4. evidence.py bounds the credit by guessers and by the noise, beside SP 800-90B's estimate.
5. profiling.py writes the profile and replays the capture under it. yields.py runs each method.

several.py joins the verdicts on several captures, which likeness.py compares. The other files count
and describe, and decide nothing.
"""
