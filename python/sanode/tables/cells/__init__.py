"""From rows of cells, out of a text or a workbook, to tables of named columns."""
