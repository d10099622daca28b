"""What a user starts: the command and the service."""
