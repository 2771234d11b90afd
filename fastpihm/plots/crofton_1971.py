"""The fits that Crofton published, to set beside ours.

Crofton (1971), "A quantitative approach to parasitism", Parasitology 62:179.
"""

# For each data set and truncation: hosts before any deaths, and k.
PUBLISHED_FITS: dict[str, dict[int, tuple[int, float]]] = {
    "crofton_1": {
        3: (677, 0.754),
        4: (708, 0.736),
        5: (606, 0.834),
        6: (646, 0.776),
        7: (594, 0.874),
        8: (573, 0.951),
    },
    "crofton_2": {
        3: (535, 1.182),
        4: (520, 1.313),
        5: (514, 1.392),
        6: (513, 1.407),
        7: (508, 1.574),
        8: (509, 1.563),
    },
    "crofton_3": {
        3: (646, 0.229),
        4: (670, 0.206),
        5: (642, 0.244),
        6: (643, 0.242),
        7: (641, 0.247),
    },
}
