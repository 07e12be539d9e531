"""What `hybitc.sample` gives back."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hybitc.api.groups import Element, grouped
from hybitc.api.options import optional_module

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Draws(dict[str, "NDArray[Any]"]):
    """One array for each query. `draws["theta"]` stacks the elements of a list or dict, draws first."""

    def __init__(self, columns: Mapping[str, NDArray[Any]], elements: Sequence[Element] = ()) -> None:
        super().__init__(columns)
        self._groups = grouped(each for each in elements if each.name in columns)

    def __missing__(self, name: str) -> NDArray[Any]:
        if not self._is_regular(self._groups.get(name, [])):
            raise KeyError(name)
        return self._stacked(self._groups[name])[0]

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of one chain, as ArviZ reads it. A list or dict is one variable.

        A Boolean is 0 or 1, and a label is its place in the variable's attribute `labels`.
        """
        xarray = optional_module("xarray", "to_xarray")
        groups = {
            root: group
            for root, group in self._groups.items()
            if root not in self and self._is_regular(group)
        }
        roots = {each.name: root for root, group in groups.items() for each in group}
        variables = {}
        for name in dict.fromkeys(roots.get(column, column) for column in self):
            values, axes = self._stacked(groups[name]) if name in groups else (self[name], [])
            coordinates = {"chain": [0], "draw": range(len(values))}
            coordinates |= {f"{name}_dim_{depth}": keys for depth, keys in enumerate(axes)}
            numbers, attributes = _as_numbers(values)
            variables[name] = xarray.DataArray(
                numbers[None], coordinates, list(coordinates), attrs=attributes
            )
        return xarray.Dataset(variables)

    def _is_regular(self, group: Sequence[Element]) -> bool:
        """Whether the elements fill an array, unlike those of a ragged list or of numbers and labels."""
        paths = [tuple(key for key, _ in each.path) for each in group]
        is_text = {self[each.name].dtype.kind == "U" for each in group}
        return len(is_text) == 1 and paths == list(
            itertools.islice(itertools.product(*_axes(group)), len(paths) + 1)
        )

    def _stacked(self, group: Sequence[Element]) -> tuple[NDArray[Any], list[list[Any]]]:
        import numpy as np

        axes = _axes(group)
        return np.stack([self[each.name] for each in group], axis=1).reshape(-1, *map(len, axes)), axes


def _axes(group: Sequence[Element]) -> list[list[Any]]:
    levels = zip(*(each.path for each in group), strict=False)
    return [list(dict.fromkeys(key for key, _ in level)) for level in levels]


def _as_numbers(values: NDArray[Any]) -> tuple[NDArray[Any], dict[str, list[str]]]:
    import numpy as np

    if values.dtype.kind != "U":
        return values.astype(np.int8) if values.dtype.kind == "b" else values, {}
    labels, codes = np.unique(values, return_inverse=True)
    return codes.reshape(values.shape), {"labels": labels.tolist()}
