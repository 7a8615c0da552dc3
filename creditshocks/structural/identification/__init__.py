"""The schemes, and the search for the impact matrices that meet them."""
