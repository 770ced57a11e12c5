"""`python -m honeyjar_env` is the `honeyjar` command."""

from honeyjar_env.cli import main

if __name__ == "__main__":
    main()
