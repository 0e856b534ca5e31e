import re


def test_a_program_reads_a_file_cell_by_cell_as_in_the_first_release(tmp_path):
    from nbiot_gym.luts import cells, headers, sheets, text_files

    file = tmp_path / "table.csv"
    file.write_text("Site 7\n\nSNR;BLER (%);blocks\n\u221212,5 dB;0,7;10.000\n# done\n", encoding="utf-16")
    sheet = headers.open_sheet(file, "table", lambda names: "snr" in names, "an SNR")
    ((number, row),) = sheet.rows()
    assert (sheet.header_row, sheet.names, number) == (3, ["snr", "bler", "blocks"], 4)
    assert sheet.snr_db(number, sheet.column(sheets.SNR_NAMES, "SNR"), row[0]) == -12.5
    assert sheet.number(number, sheet.column(re.compile("bler"), "BLER"), row[1], ("%",)) == 0.007
    assert sheet.number(number, 2, row[2], is_count=True) == 10_000
    assert sheet.reading.delimiter in [reading.delimiter for reading in cells.readings(file, None)]
    assert file.read_text(text_files.encoding_of(file)).startswith("Site 7")
    assert text_files.read_quantity(" 1,5 dB ") == (1.5, "db")
    assert (sheets.is_blank(["# note"]), sheets.is_blank(["#N/A"])) == (True, False)
