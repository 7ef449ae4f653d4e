"""The importer of MATPOWER cases."""
