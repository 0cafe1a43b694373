"""An analysis by name, as the shell and plans give it: its options, its data, its tables and target."""
