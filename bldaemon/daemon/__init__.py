"""The running daemon. setup.py makes a config ready to run, and service.py is the event loop.

Each source has a thread (worker.py) that reads it, runs its processor and fills its share of the
pool. Its state is in supervisor.py. The loop opens the outputs (endpoints.py) and does the rest.
"""
