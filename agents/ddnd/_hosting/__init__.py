"""Runs agents in processes, in memory or over MQTT, and gathers what they report."""
