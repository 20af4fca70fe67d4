"""Replay trials many times and store what each design achieved."""
