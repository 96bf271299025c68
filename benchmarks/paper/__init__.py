"""Table 2 and Figures 2, 3, 6 and 8 of Brisset and Ogier (2017), redone from real runs on other data."""
