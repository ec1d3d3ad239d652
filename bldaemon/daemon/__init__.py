"""The running daemon.

Each source has a thread (`worker`) that reads it, runs its pipeline and fills its share of the
`pool`. One event loop (`service`) does all the rest. The pool is all that they both write to.
"""
