"""Whether the meters determine the state, and where they do not."""

__all__: list[str] = []
