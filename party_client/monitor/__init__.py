"""`setrelay monitor`: one scan of each copy, and from then on only its changes."""
