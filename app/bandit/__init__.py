"""Estimators and policies. Pure: the random generator and the time are arguments."""
