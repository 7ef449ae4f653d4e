"""The kinds of device, as a scenario file gives them. Each reduces itself to the general form of `program.py`."""
