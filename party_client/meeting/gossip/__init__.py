"""Reconciliation between neighbours, with no relay. docs/gossip.md has the design."""
