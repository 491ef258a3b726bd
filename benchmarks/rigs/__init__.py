"""Ways to run setrelay and take its measure."""
