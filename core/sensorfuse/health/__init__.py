"""Flags, episodes and alarms. They are read off what an engine gives, whichever model it runs, and steer nothing."""
