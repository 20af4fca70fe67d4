"""What a user can specify. Each option is declared once, for Python, the commands and specs."""
