"""Bounds on input, well above real use, so that a runaway file is refused quickly."""

FILE_BYTES = 64 * 2**20
COMMAND_BYTES = 2**20
NESTING = 32
ALIASED_VALUES = 5_000_000
"""The most values that YAML aliases may add to a document."""
PROFILE_VALUES = 20_000_000
"""The most values that all of a scenario's profiles may add to it."""
AGENTS = 200_000
PERIODS = 110_000
"""A year in steps of five minutes."""
NAME_LENGTH = 200
NUMBER = 1e18
COST = 1e30
"""The bound on a cost and its derivatives, anywhere in a device's range. It leaves room to square them."""
DEGREE = 12
DELAY = 1_000
ROUND = 10**12
