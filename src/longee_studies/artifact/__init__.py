"""The command that verifies an artifact with these studies."""
