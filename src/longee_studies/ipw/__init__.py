"""Missing responses: the paper by Balan and Jankovic."""
