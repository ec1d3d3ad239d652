"""The errors that users see. Each message names the cause and the next step."""


class BldaemonError(Exception):
    """A failure at run time: a device, a permission, a disk."""

    exit_code = 1


class InputError(BldaemonError, ValueError):
    """Bad usage, a bad config or profile, or input that is not in the stated format."""

    exit_code = 2


class HealthError(BldaemonError):
    """The source failed its tests."""

    exit_code = 3


class HealthWarning(UserWarning):
    """A notice about a source or its samples, which a command would print and go on."""
