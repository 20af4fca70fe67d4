"""Simulated experiments: where outcomes come from, the enrolment loop, and scoring."""
