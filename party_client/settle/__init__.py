"""Tells a copy that is wrong from one that is behind, by reading the differing keys again."""
