"""Profiles: a device's numbers by period, read from a column of a CSV file."""
