"""`ddnd compare`: what each of several algorithms spends to reach the optimum."""
