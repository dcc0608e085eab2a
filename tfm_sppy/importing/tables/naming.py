"""Which column holds which field: by the names that it goes by, or as the user chose."""

from collections.abc import Mapping, Sequence

from tfm_sppy.importing.account import listed
from tfm_sppy.importing.tables.header import Header

Vocabulary = Mapping[str, Sequence[str]]
"""For each field, the names that its column may have, best first, as `plain_name` gives them."""


def names_in(*vocabularies: Vocabulary) -> set[str]:
    return {name for words in vocabularies for names in words.values() for name in names}


def places_named(names: Sequence[str], headers: Mapping[int, Header]) -> list[int]:
    """The columns with the best of the names. A stem counts only where one column has it."""
    for name in names:
        if places := [i for i, header in headers.items() if header.name == name]:
            return places
        if len(places := [i for i, header in headers.items() if header.stem == name]) == 1:
            return places
    return []


def place_chosen(choice: Header, headers: Sequence[Header]) -> int:
    """The column with that label, or else with that name. Raises a ValueError unless it is one."""
    places = [i for i, header in enumerate(headers) if header.label == choice.label]
    places = places or places_named([choice.name], dict(enumerate(headers)))
    if len(places) != 1:
        labels = listed([header.label for header in headers if header.label], 30)
        how_many = "several columns are" if places else "no column is"
        raise ValueError(f"{how_many} named {choice.label!r}; its columns are {labels}")
    return places[0]
