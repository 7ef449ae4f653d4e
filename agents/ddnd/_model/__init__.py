"""Devices, lines and scenarios. No I/O but reading a scenario."""
