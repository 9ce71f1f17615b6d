"""All that reads or rewrites JAX programs. tests/test_programs.py checks the names it relies on."""
