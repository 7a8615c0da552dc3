"""The steps that tie the countries of a panel together. Given these, each country makes the usual sweep."""
