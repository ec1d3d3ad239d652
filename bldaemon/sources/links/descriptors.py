"""Small questions about file descriptors and device nodes."""

import os
import select
import stat

PIPE_CAPACITY = 2**20  # bytes; the most that an unprivileged process can make a pipe hold
_PTY_MAJORS = range(136, 144)  # the kernel's devices.txt: Unix98 pty slaves


def readable(fd: int, timeout: float) -> bool:
    """Wait until a read would give data, an end or an error."""
    poller = select.poll()  # select() fails on descriptors past 1023, and epoll on /dev/hwrng
    poller.register(fd, select.POLLIN)
    return bool(poller.poll(max(timeout, 0) * 1000))


def is_pty(node: os.stat_result) -> bool:
    return stat.S_ISCHR(node.st_mode) and os.major(node.st_rdev) in _PTY_MAJORS


def is_terminal(node: os.stat_result) -> bool:
    """Decided without opening it, since that alone restarts some boards."""
    if not stat.S_ISCHR(node.st_mode):
        return False
    subsystem = f"/sys/dev/char/{os.major(node.st_rdev)}:{os.minor(node.st_rdev)}/subsystem"
    return is_pty(node) or os.path.basename(os.path.realpath(subsystem)) == "tty"
