"""`python -m experiments` is the `malaria-abm` command."""

from experiments.cli.main import main

if __name__ == "__main__":
    main()
