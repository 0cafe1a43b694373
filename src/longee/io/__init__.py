"""Reading a user's file into a table."""
