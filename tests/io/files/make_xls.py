"""Makes study.xls, from made-up values. It needs xlwt; run it in this folder."""

from datetime import date

if __name__ == "__main__":
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("visits")
    sheet.write(0, 0, "A title")
    for column, name in enumerate(["id", "u", "seen", "day", "ratio"]):
        sheet.write(2, column, name)
    sheet.write_merge(3, 4, 0, 0, "a")
    for row, (upper, seen, day) in enumerate([(1.234, True, 1), (".", False, 2)], 3):
        sheet.write(row, 1, upper)
        sheet.write(row, 2, seen)
        sheet.write(row, 3, date(2020, 3, day), xlwt.easyxf(num_format_str="DD/MM/YYYY"))
    sheet.write(3, 4, 0.5)
    sheet.row(4).set_cell_error(4, "#DIV/0!")
    book.save("study.xls")
