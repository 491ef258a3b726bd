"""What setrelay is compared with."""
