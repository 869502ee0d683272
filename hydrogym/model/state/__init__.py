"""The state that a period hands on: its layout, and each kind of entry after the levels."""
