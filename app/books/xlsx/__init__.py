"""Workbooks in Office Open XML (ECMA-376). Import these modules late: openpyxl is slow to load."""
