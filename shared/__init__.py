"""What the relay and the parties have in common. Pure: no sockets, files or clock."""
