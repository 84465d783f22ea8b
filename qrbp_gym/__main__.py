"""`python -m qrbp_gym` is the `qrbp` command."""

from qrbp_gym.cli.main import main

main()
