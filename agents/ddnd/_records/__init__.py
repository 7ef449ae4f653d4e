"""Run records: the folder that `ddnd run --out` writes, and reading it back."""
