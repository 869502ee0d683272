"""Tasks whose fines mean "never": solves under caps, and what their policies earn under the true fines."""
