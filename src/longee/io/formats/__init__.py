"""From a file's bytes to its cells, for each kind of file."""
