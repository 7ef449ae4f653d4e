"""A result for people: the tables that the command line prints, and the figures and the page of `ddnd report`."""
