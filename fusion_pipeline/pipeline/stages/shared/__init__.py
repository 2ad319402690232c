"""Turns a task's rows into the arrays that several stages need. No stage imports another."""
