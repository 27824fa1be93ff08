"""Arguments are matched by position, so their indexes must not say otherwise."""

from .._core.typing import Column


def check_same_order(**arguments: Column) -> None:
    """Refuse pandas objects that have the same rows in different orders."""
    indexed = [(name, each) for name, each in arguments.items() if hasattr(each, "iloc")]
    for name, each in indexed[1:]:
        first, index = indexed[0][0], indexed[0][1].index
        if not each.index.equals(index) and each.index.isin(index).all():
            raise ValueError(
                f"{name} has the index of {first} in another order, but is read by "
                f"position. Pass {name}.loc[{first}.index], or {name}.to_numpy() "
                "if the positions are right."
            )
