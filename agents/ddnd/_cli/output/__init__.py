"""What the command line prints: tables, progress, events and the summary of a run."""
