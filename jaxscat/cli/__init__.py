"""The `jaxscat` command."""
