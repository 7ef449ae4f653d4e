"""The command line. It reads options and prints results, and leaves the work to the layers below it.

Start at `main.py`. `commands/` declares each command's options and help, and `output/` writes what the user sees.
The other files hold what commands share, and the longer work of `run`, `agent`, `compare`, `watch` and `fault`.
"""
