"""Water values as actions: what each waterway would gain, and the flows that follow."""
