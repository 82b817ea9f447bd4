//! CSV and JSON Lines files.

use std::io::Cursor;

use jiff::tz::TimeZone;
use watchfire_events::Observation;
use watchfire_events::file::FileReader;

/// Each sample as `group/entity/metric time value`, or the error.
fn read(bytes: impl Into<Vec<u8>>) -> Result<Vec<String>, String> {
    let zone = TimeZone::fixed(jiff::tz::offset(1));
    let mut reader =
        FileReader::open(Box::new(Cursor::new(bytes.into())), "file", zone).map_err(|error| error.to_string())?;
    let (mut event, mut samples) = (Observation::default(), Vec::new());
    while reader.read(&mut event).map_err(|error| error.to_string())?.is_some() {
        let sample = |(metric, value)| format!("{}/{}/{metric} {} {value}", event.group, event.entity, event.time);
        samples.extend(event.metrics.iter().zip(&event.values).map(sample));
    }
    Ok(samples)
}

#[test]
fn the_ways_to_save_one_table_read_the_same() {
    let utf16: Vec<u8> =
        "\u{feff}timestamp\tcpu\r\n2026-01-01 01:00\t1.5\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        "timestamp,cpu\n2026-01-01T00:00:00Z,1.5\n",
        "\u{feff}Time , cpu ,label\r\n\r\n,,\r\n\"2026-01-01 01:00:00\", 1.5 ,1",
        "CPU export\r\rdate;cpu;\r2026/01/01 01:00;1,5;\r",
        ",cpu,ts\n0,1.5,1767225600\n",
        "when,cpu\n1767225600000,15e-1\n",
        "time,cpu\n202601010100,1.5\n",
        "time,cpu\n1767225600000000000,1.5\n",
    ];
    for bytes in texts.map(Vec::from).into_iter().chain([utf16]) {
        assert_eq!(read(bytes), Ok(vec!["files/file/cpu 2026-01-01T00:00:00Z 1.5".into()]));
    }
}

#[test]
fn long_form_names_the_series_in_a_column() {
    let cases = [
        ("series,timestamp,value\nweb-1,1767225600,\n", "files/web-1/value"),
        ("timestamp,sensor,value\n1767225600,\"north\nwall\",NA\n", "files/north\nwall/value"),
        ("service,host,metric,timestamp,value\ncdn,7,cpu,1767225600,nan\n", "cdn/7/cpu"),
    ];
    for (text, series) in cases {
        assert_eq!(read(text), Ok(vec![format!("{series} 2026-01-01T00:00:00Z NaN")]), "{text}");
    }
}

#[test]
fn a_fault_names_its_line_and_cause() {
    let cases: [(&[u8], &str); 13] = [
        (b"time,cpu\n46035.83,1\n", "line 1: the times look like a spreadsheet's day numbers"),
        (b"time\tcpu\n1\t998\n2\t1,002\n", "line 3: \"1,002\" in column \"cpu\" may have a decimal comma or"),
        (b"\n\n", "line 1: the file is empty"),
        (b"1767225600,1\n", "line 1: no header"),
        (b"timestamp,host\n1,a\n", "line 1: no column of numbers"),
        (b"timestamp,a,a\n1,2,3\n", "line 1: two columns are named \"a\""),
        (b"timestamp,cpu\n1,2\n\n2,high\n", "line 4: \"high\" in column \"cpu\" is not a number"),
        (b"timestamp,cpu\n01/02/2026,2\n", "line 2: \"01/02/2026\" in column \"timestamp\" is not a time"),
        (b"timestamp,cpu\n1,2,5\n", "line 2: 3 cells, but the header has 2"),
        (b"timestamp;cpu\n1;2,5\n2;1.234\n", "line 3: \"1.234\" in column \"cpu\" has another decimal mark"),
        (b"timestamp,cpu\n1,\"2\n", "line 2: a quote opens here and never closes"),
        (b"timestamp,temp\xb0\n", "line 1: not UTF-8"),
        (b"\n{\"host\": 1\n", "line 2: not a JSON event"),
    ];
    for (bytes, wanted) in cases {
        let error = read(bytes).unwrap_err();
        assert!(error.starts_with(wanted), "{error}");
    }
    assert_eq!(read("x".repeat(5 << 20)), Err("line 1: longer than 4 MiB".into()));
}

#[test]
fn a_column_names_the_series_only_if_it_tells_rows_apart() {
    let series = |text: &str| -> Vec<String> {
        read(text).unwrap().iter().map(|sample| sample.split(' ').next().unwrap().into()).collect()
    };
    assert_eq!(series("id,time,cpu,remark\n1,1,5,ok\n2,2,5,checked\n"), ["files/file/cpu"; 2]);
    assert_eq!(series("id,time,cpu\n7,1,5\n8,1,5\n"), ["files/7/cpu", "files/8/cpu"]);
    assert_eq!(
        series("time,host,metric,device,value\n1,h,io,sda,10\n1,h,io,sdb,90\n"),
        ["files/h/io.sda", "files/h/io.sdb"]
    );
}
