"""`python -m slicevault` is the `slicevault` command."""

from slicevault.cli.main import main

if __name__ == "__main__":
    main()
