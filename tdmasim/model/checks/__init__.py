"""The checks that a scenario runs on its network and flows, with the errors and warnings that they give."""
