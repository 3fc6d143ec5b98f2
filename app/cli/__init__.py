"""The `resilopt` command: one module per sub-command, each with a `command`."""
