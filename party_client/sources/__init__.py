"""Where a party's items come from, and where the missing ones go."""
