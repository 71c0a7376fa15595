"""What a user would write without the historian. Each runs in a process of its own until killed."""
