"""Writes counts for people."""


def counted(number: int, noun: str, plural: str = "") -> str:
    """Write a count with its noun, such as `1 line` or `1,200 lines`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
