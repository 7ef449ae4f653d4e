"""`python -m ddnd` is the `ddnd` command."""

from ddnd._cli.main import main

if __name__ == "__main__":
    main()
