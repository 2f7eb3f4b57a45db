"""Workers, the cluster, reading bytes from anywhere, and output that appears whole."""
