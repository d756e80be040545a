"""What `init` works out about an unknown file."""
