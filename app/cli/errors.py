"""How a command reports a user's mistake."""


class UserError(Exception):
    """Ends the command with exit status 2 and this message, which says what to do."""
