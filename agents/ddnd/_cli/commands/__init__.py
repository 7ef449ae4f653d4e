"""One file for each command of `ddnd`, with its options. Slow imports wait until the command runs."""
