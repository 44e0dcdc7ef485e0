"""`python -m inkbeam`."""

from inkbeam.cli.main import main

main()
