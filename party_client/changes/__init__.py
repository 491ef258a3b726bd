"""`--policy changes`: tombstones, what was last seen, and the state file that keeps both."""
