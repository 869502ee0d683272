"""The `hydrogym` command. Its only Python interface is `hydrogym_cli.figures`."""

__all__: list[str] = []
