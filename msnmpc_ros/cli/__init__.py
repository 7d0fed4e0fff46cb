"""The `msnmpc` command line."""
