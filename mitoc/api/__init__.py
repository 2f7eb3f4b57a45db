"""The public objects and functions: thin views over the layers below."""
