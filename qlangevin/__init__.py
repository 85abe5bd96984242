"""The command line and the report on the paper. Scripts import `derive` and `numeric`."""

__all__: list[str] = []
