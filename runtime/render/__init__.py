"""A document as terminal text, HTML or CSV; and the workbook."""
