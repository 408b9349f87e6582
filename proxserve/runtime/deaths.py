"""Why a child process ended, in words."""

import signal

# The signals that a process brings on itself. The kernel answers a lack of memory with SIGKILL.
CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL, signal.SIGTRAP)


class ProcessDied(RuntimeError):
    """The message says which and how, and is fit for the user."""


def cause_of_death(exit_code: int) -> str:
    """To follow "the process". A negative code is a signal."""
    if -exit_code in CRASHES:
        return f"crashed with {signal.Signals(-exit_code).name}, which points to a bug or a failing machine"
    if -exit_code == signal.SIGKILL:
        return "was killed, most likely for being out of memory"
    return f"was ended by signal {-exit_code}" if exit_code < 0 else f"exited with code {exit_code}"
