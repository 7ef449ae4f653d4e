"""PyPSA networks as scenarios. PyPSA itself reads the files, and is an optional dependency."""
