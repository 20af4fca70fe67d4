"""Numbers with intervals. Arrays in, arrays out."""
