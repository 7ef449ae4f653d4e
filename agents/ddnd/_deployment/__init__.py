"""`ddnd split`: a file for each body's owner, and accounts for the broker."""
