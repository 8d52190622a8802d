"""Workbooks: one verdict, worked out from its hour's samples in a spreadsheet's own formulas."""
