"""One agent's life, and what starts and observes many of them."""
