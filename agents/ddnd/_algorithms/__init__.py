"""Pure update rules: no I/O, no clock, and nothing of other agents but their messages."""
