"""Plans: what a round's differences mean for a source under a policy. There is no I/O here."""
