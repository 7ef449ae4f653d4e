"""A result as tables, which the command line prints as text and the report as HTML."""
