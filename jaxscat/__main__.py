"""`python -m jaxscat` is the `jaxscat` command."""

from jaxscat.cli.main import main

raise SystemExit(main())
