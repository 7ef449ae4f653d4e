"""What only a simulator can know or do: it injects faults, keeps rounds in lock step and sets their pace."""
