"""What `ddnd split` writes and `ddnd agent` reads: a file for each body's owner, and accounts for the broker."""
