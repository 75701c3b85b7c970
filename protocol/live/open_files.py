"""The limit on open files, which is as low as 256 on macOS and 1,024 on Linux."""

import resource
from contextlib import suppress


def allow_open_files(wanted: int) -> int:
    """Raises this process's limit as far toward `wanted` as it may, and returns how far that is."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    trying = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    while trying > soft:
        # macOS has a ceiling of its own, below a hard limit that it calls unlimited.
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (trying, hard))
            return trying
        trying = trying * 9 // 10
    return soft
