"""The `mlnc` command, one file a subcommand."""
