"""What every writer of files shares: atomic writes, escaping and page templates."""
