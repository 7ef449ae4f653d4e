"""Topics, frames and the ways that they travel."""
