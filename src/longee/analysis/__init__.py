"""An analysis by name, as the shell and plans give it: its options, data, tables and target."""
