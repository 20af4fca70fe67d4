"""Whom to enrol and in which arm. Arrays in, arrays out."""
