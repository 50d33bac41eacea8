"""The `malaria-abm` command line."""
