"""One run: read the sources, meet the other parties, plan, and apply or undo."""
