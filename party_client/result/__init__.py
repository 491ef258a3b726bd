"""What a round found: the differing items, who holds each, and the proofs of that."""
