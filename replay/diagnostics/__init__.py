"""What is learned about the log itself as it is read, whatever the policies."""
