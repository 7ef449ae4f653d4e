"""The central reference, comparisons, records and plots."""
