"""The exact reduction of a descriptor plant to an ordinary one."""
