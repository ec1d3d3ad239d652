import os
import signal

from hypothesis import settings

# The tests already fill every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Under nohup, or in the background, these are ignored. The commands under test would inherit that.
signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGQUIT, signal.SIG_DFL)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
