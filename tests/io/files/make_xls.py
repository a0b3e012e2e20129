"""Makes study.xls and times.xls, from made-up values. It needs xlwt; run it in this folder."""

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

    book = xlwt.Workbook()
    sheet = book.add_sheet("times")
    hours = [5 / 24, 30 / 24, 49 / 24]
    columns = {
        "[h]:mm": hours,
        "h:mm": hours,
        "[h]": hours,
        "yyyy-mm-dd": [43_891, None, 18_628],
        "yyyy-mm-dd hh:mm": [44_013 + 12.5 / 24, None, 18_628.25],
    }
    for column, (shown_as, values) in enumerate(columns.items()):
        sheet.write(0, column, shown_as)
        for row, value in enumerate(values, 1):
            sheet.write(row, column, value, xlwt.easyxf(num_format_str=shown_as))
    book.save("times.xls")
