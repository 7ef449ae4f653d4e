"""The exit statuses of `ddnd`, other than 0. A run that a signal cuts short exits with 128 plus the signal's number."""

BAD_INPUT = 2
NO_SOLUTION = 3
UNREACHABLE = 4
"""The broker cannot be reached, or no agent answers."""
INTERRUPTED = 130
