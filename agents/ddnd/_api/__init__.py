"""The Python API. `ddnd` exports its public names."""
