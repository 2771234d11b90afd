"""The ten classic samples, as Wilber, Weinstein & Briggs (2016) transcribed them."""

from fastpihm.model import checks
from fastpihm.model.counts import Counts

__all__ = ["credit", "load", "names"]

# Hosts with 0, 1, 2, ... parasites.
_HOSTS = {
    "crofton_1": (161, 111, 67, 65, 50, 30, 33, 13, 8),
    "crofton_2": (189, 129, 86, 51, 27, 14, 8, 1, 2),
    "crofton_3": (458, 81, 40, 22, 19, 4, 6, 3),
    "crofton_4": (164, 147, 92, 43, 25, 11, 3, 0, 1),
    "crofton_5": (140, 77, 30, 14, 10, 3, 2),
    "crofton_6": (153, 29, 6, 2, 1),
    "tumbil_female": (201, 114, 63, 37, 19, 5, 3, 4),
    "tumbil_male": (226, 128, 62, 30, 3, 3),
    "undosquamis_female": (2311, 180, 66, 8, 5, 2, 0, 1),
    "undosquamis_male": (2257, 146, 29, 7, 1),
}
_CROFTON = "Crofton (1971), Parasitology 62:179"
_ADJEI = "Adjei, Barnes & Lester (1986), Parasitology 92:227"


def names() -> list[str]:
    """The names that ``load`` takes."""
    return list(_HOSTS)


def load(name: str) -> Counts:
    """One of the samples."""
    hosts = _HOSTS[checks.one_of("data set", name, _HOSTS)]
    return Counts(range(len(hosts)), hosts)


def credit(name: str) -> str:
    """What was counted, and who counted it."""
    group, part = checks.one_of("data set", name, _HOSTS).split("_")
    if group == "crofton":
        return f"Polymorphus minutus in the amphipod Gammarus pulex, station {part}. {_CROFTON}."
    return f"Callitetrarhynchus gracilis in {part} lizardfish, Saurida {group}. {_ADJEI}."
