"""Scenarios as users write them, and the generators and traffic rules that expand them into nodes and flows."""
