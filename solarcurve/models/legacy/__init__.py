"""What only older saved formats still need."""
