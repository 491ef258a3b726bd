"""The paper's mathematics: keys, sketches, and the summaries that they fold into."""
