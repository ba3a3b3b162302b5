"""Run the command line as `python -m tdmasim`."""

from tdmasim.cli.app import main

if __name__ == "__main__":
    main()
