//! The many ways in which one text can end up in a file.

/// `text` as different editors would save it, or as it would be after pasting, each with a name.
pub fn savings(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let crlf = text.replace('\n', "\r\n");
    let bom_and_crlf = format!("{BOM}{crlf}");
    let indented: String = text.lines().map(|line| format!(" \t{line}\n")).collect();

    vec![
        ("as it is", text.into()),
        ("CRLF", crlf.into()),
        ("BOM", format!("{BOM}{text}").into()),
        ("BOM and CRLF", bom_and_crlf.clone().into()),
        ("UTF-16LE", utf16(&bom_and_crlf, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&bom_and_crlf, u16::to_be_bytes)),
        ("no final newline", text.trim_end().into()),
        ("blank lines around", format!("\n \n{text}\n\r\n").into()),
        ("indented", indented.into()),
    ]
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

const BOM: char = '\u{feff}';
