"""The command line. It reads options and prints results, and leaves the work to the folders below it."""
