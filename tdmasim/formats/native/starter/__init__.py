"""Write the starter scenarios of the `init` command."""
