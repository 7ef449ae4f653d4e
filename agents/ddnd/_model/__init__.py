"""Devices, lines, commands, scenarios and results, as values. Nothing here does I/O."""
