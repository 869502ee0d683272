"""The work behind each command. `hydrogym_cli.main` imports one only when it runs."""
