"""Tables as people save them: any encoding, separator or packing, or a workbook."""
