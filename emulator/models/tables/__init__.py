"""Tap tables, as papers, spreadsheets and scripts hold them. What is not understood is refused, never passed over."""
