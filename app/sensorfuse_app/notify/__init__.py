"""Telling people of troubles. `news` is noted before its entry is stored; the `notifier` makes messages of it."""
