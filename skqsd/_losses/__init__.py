"""The losses that drive a filter: the robust ones, and a user's."""
