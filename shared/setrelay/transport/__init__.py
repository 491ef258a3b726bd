"""The socket and file code that the relay, the party and gossip nodes share."""
