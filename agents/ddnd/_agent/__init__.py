"""One agent as it would run in the field. It does no I/O, and never imports `_simulation`."""
