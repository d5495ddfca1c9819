"""`python -m streamer`, the same as `volstream`."""

from streamer.cli.main import main

if __name__ == "__main__":
    main()
