"""The algorithms, as pure update rules: they do no I/O, read no clock, and see only their neighbours' messages."""
