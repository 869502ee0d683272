"""The `Task`, and the file that states one."""
