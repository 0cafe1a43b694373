"""The `longee` command."""
