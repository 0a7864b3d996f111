"""Reads tap tables from papers, spreadsheets and scripts. Content that is not understood is an error."""
