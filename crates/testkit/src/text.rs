/// The same text as different editors and pastes would save it, each with a name.
pub fn savings(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let crlf = text.replace('\n', "\r\n");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{crlf}")
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    vec![
        ("as it is", text.into()),
        ("CRLF", crlf.clone().into()),
        ("BOM", format!("\u{feff}{text}").into()),
        ("BOM and CRLF", format!("\u{feff}{crlf}").into()),
        ("UTF-16LE", utf16(u16::to_le_bytes)),
        ("UTF-16BE", utf16(u16::to_be_bytes)),
        ("no final newline", text.trim_end().into()),
        ("blank lines around", format!("\n \n{text}\n\r\n").into()),
        (
            "indented",
            text.lines()
                .map(|line| format!(" \t{line}\n"))
                .collect::<String>()
                .into(),
        ),
    ]
}
