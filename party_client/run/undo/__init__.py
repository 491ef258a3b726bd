"""Recording runs, and taking them back."""
