"""Meeting the other parties through a relay."""
