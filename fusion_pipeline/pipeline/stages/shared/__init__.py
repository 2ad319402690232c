"""Inputs that several stages take from their tasks. No stage imports another."""
