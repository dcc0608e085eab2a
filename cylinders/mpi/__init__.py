"""The job and its ranks: how they share work, send messages, and end."""
