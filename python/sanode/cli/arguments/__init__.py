"""What is typed after a command: the options that commands share, and their parsing."""
