//! CSV and JSON Lines files.

#![allow(clippy::unwrap_used, deprecated)]

use std::io::Cursor;

use jiff::tz::TimeZone;
use watchfire_events::Observation;
use watchfire_events::file::{DateOrder, Dialect, FileReader};

fn dialect() -> Dialect {
    TimeZone::get("Europe/Berlin").unwrap().into()
}

/// Each sample as `group/entity/metric time value`, and the notes; or the error.
fn read_as(bytes: impl Into<Vec<u8>>, dialect: &Dialect) -> Result<(Vec<String>, Vec<String>), String> {
    let mut reader =
        FileReader::open(Box::new(Cursor::new(bytes.into())), "file", dialect).map_err(|error| error.to_string())?;
    let (mut event, mut samples) = (Observation::default(), Vec::new());
    while reader.read(&mut event).map_err(|error| error.to_string())?.is_some() {
        let sample = |(metric, value)| format!("{}/{}/{metric} {} {value}", event.group, event.entity, event.time);
        samples.extend(event.metrics.iter().zip(&event.values).map(sample));
    }
    Ok((samples, reader.notes().to_vec()))
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<Vec<String>, String> {
    read_as(bytes, &dialect()).map(|(samples, _)| samples)
}

/// One part of each sample, counted from its end, joined by spaces.
fn parts(text: &str, dialect: &Dialect, from_end: usize) -> String {
    let (samples, _) = read_as(text, dialect).unwrap_or_else(|error| panic!("{text}: {error}"));
    Vec::from_iter(samples.iter().map(|sample| sample.rsplit(' ').nth(from_end).unwrap())).join(" ")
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
        "sep=;\nDate;2026-01-02\nDATE;Time;cpu;Remarks\n1.1.2026;1:00;1,5;checked\n",
        "```csv\nTime (CET),cpu\n,%\n\"Jan 1, 2026 1:00 AM\",１．５\nTime (CET),cpu\nTotal,1.5\n```",
        "time,cpu\n46023.041666667,1.5\n",
        "// events\n[{\"Service\": \"files\", \"host\": \"file\",\n \"timestamp\": 1767225600, \"metrics\": {\"cpu\": 1.5}},\n]",
    ];
    for bytes in texts.map(Vec::from).into_iter().chain([utf16[2..].to_vec(), utf16]) {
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
    let cases: [(&[u8], &str); 15] = [
        (
            b"time,cpu\n13/01/2026,1\n01/14/2026,1\n",
            "line 3: \"01/14/2026\" in column \"time\" has its day and month in",
        ),
        (b"time,cpu\n2026-01-01 01:00 CST,1\n", "line 2: \"2026-01-01 01:00 CST\" in column \"time\" is not a time"),
        (b"time,cpu\n1,5 ms\n2,7 kB\n", "line 3: \"7 kB\" in column \"cpu\" has another unit"),
        (b"time\tcpu\n1\t998\n2\t1,002\n", "line 3: \"1,002\" in column \"cpu\" may have a decimal comma or"),
        (b"\n\n", "line 1: the file is empty"),
        (b"1767225600,1\n", "line 1: no header"),
        (b"timestamp,host\n1,a\n", "line 1: no column of numbers"),
        (b"time,a\n1.77241E+12,2\n", "line 2: \"1.77241E+12\" in column \"time\" is a time that has lost"),
        (b"timestamp,cpu\n1,2\n\n2,high\n", "line 4: \"high\" in column \"cpu\" is not a number"),
        (
            b"timestamp,cpu\n01/02/2026,2\n",
            "line 2: \"01/02/2026\" in column \"timestamp\" may have the day or the month",
        ),
        (b"timestamp,cpu\n1,2,5\n", "line 2: 3 cells, but the header has 2"),
        (b"timestamp;cpu\n1;2,5\n2;1.25\n", "line 3: \"1.25\" in column \"cpu\" has another decimal mark"),
        (b"timestamp,cpu\n1,\"2\n", "line 2: a quote opens here and never closes"),
        (b"timestamp,temp\xc2\xb0\n1,2\xb0\n", "line 2: not UTF-8"),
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
    assert_eq!(series("time,http_status,count\n1,200,9\n1,500,2\n"), ["files/200/count", "files/500/count"]);
    assert_eq!(
        series("time,status,Value,Value\n1,1,5,#NV\n"),
        ["files/file/status", "files/file/Value", "files/file/Value"]
    );
}

#[test]
fn dates_are_read_in_their_usual_spellings() {
    let spellings = "14/03/2026 15:04|3/14/2026 3:04 PM|3/14/26, 3:04:00 p.m.|14.03.2026 15:04:00|14-03-2026 15:04|\
        14 Mar 2026 15:04|14-Mar-26 15:04|March 14th, 2026 at 3:04 pm|Sat, 14 Mar 2026 14:04:00 GMT|\
        Sat Mar 14 15:04:00 CET 2026|14/Mar/2026:09:04:00 -0500|2026年3月14日 15:04|2026/3/14 15:04|\
        2026-03-14 14:04:00.000 +0000 UTC|2026-03-14T15:04:00.000|2026-03-14T14:04Z|2026-03-14T09:04-05|1773497040,0";
    for spelling in spellings.split('|') {
        assert_eq!(parts(&format!("time;v\n{spelling};1"), &dialect(), 1), "2026-03-14T14:04:00Z", "{spelling}");
    }
}

#[test]
fn a_later_row_or_a_flag_settles_the_order_of_a_date() {
    let utc = Dialect::from(TimeZone::UTC);
    let days = |text: &str, dates| parts(text, &Dialect { dates, ..utc.clone() }, 1).replace("T00:00:00Z", "");
    assert_eq!(days("date,v\n01/02/2026,1\n13/02/2026,1", None), "2026-02-01 2026-02-13");
    assert_eq!(days("date,v\n01/02/2026,1\n01/13/2026,1", None), "2026-01-02 2026-01-13");
    assert_eq!(days("date,v\n01/02/2026,1", Some(DateOrder::Month)), "2026-01-02");
    assert_eq!(days("date,v\n26-02-01,1", Some(DateOrder::Year)), "2026-02-01");
    assert!(read("date,v\n26-02-01,1").unwrap_err().contains("--dates"));
}

#[test]
fn short_years_hours_and_clocks_in_a_column_of_their_own_are_not_mistaken() {
    for text in [
        "t,v\n26/03/14 15:00,1\n26/03/15 15:00,1",
        "t,v\n14/03/26 15:00,1\n15/03/26 15:00,1",
        "t,v\n2026031415,1\n2026031515,1",
        "date,hour,v\n2026-03-14,15,1\n2026-03-15,15,1",
        "Fecha;Hora;v\n14/03/2026;15:00;1\n15/03/2026;15:00;1",
        "Time (UTC+02:00),v\n2026-03-14 16:00,1\n2026-03-15 16:00,1",
    ] {
        assert_eq!(parts(text, &dialect(), 1), "2026-03-14T14:00:00Z 2026-03-15T14:00:00Z", "{text}");
    }
    assert!(read_as("t,v\n26/03/14,1", &dialect()).unwrap().1[0].contains("--dates year-first"));
}

#[test]
fn the_hour_that_comes_twice_is_told_apart_in_either_order() {
    let mut rows =
        ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"].map(|time| format!("2026-10-25 {time},1\n"));
    let hours =
        |rows: &[String]| parts(&format!("time,v\n{}", rows.concat()), &dialect(), 1).replace("2026-10-25T", "");
    assert!(hours(&rows).ends_with("00:00:00Z 00:30:00Z 01:00:00Z 01:30:00Z 02:00:00Z 02:30:00Z"));
    rows.reverse();
    assert!(hours(&rows).starts_with("02:30:00Z 02:00:00Z 01:30:00Z 01:00:00Z 00:30:00Z 00:00:00Z"));
}

#[test]
fn numbers_are_read_with_their_marks_signs_and_units() {
    let cases = [
        (',', "\"1,234\"|\"1,234.5\"|(2.5)|2.5-|−2.5|#DIV/0!|1e3", "1234 1234.5 -2.5 -2.5 -2.5 NaN 1000"),
        (';', "1.234|1.234,5|1\u{a0}234,5|1,5E+03|7", "1234 1234.5 1234.5 1500 7"),
        (';', "1,234|2,345", "1.234 2.345"),
        ('\t', "1,234|0,5", "1.234 0.5"),
        (',', "0|980 ms|1.5 s|2 mins|12.5 µs", "0 0.98 1.5 120 0.0000125"),
        (',', "512 B|1.5 KiB|2 MB", "512 1536 2000000"),
        (',', "900 req/s|1.2K req/s", "900 1200"),
        (',', "999|1.5 K|2 Mil", "999 1500 2000000"),
        (',', "45%|7.5 %", "45 7.5"),
    ];
    for (delimiter, cells, wanted) in cases {
        let rows: String = cells.split('|').map(|cell| format!("1767225600{delimiter}{cell}\n")).collect();
        assert_eq!(parts(&format!("time{delimiter}v\n{rows}"), &dialect(), 0), wanted);
    }
    assert_eq!(parts("time\tv\n1\t1,002", &Dialect { decimal: Some('.'), ..dialect() }, 0), "1002");
    assert!(read_as("time;v\n1;1.002", &dialect()).unwrap().1[0].ends_with("give --decimal comma"));
}

#[test]
fn a_code_page_is_guessed_aloud_or_given_and_accents_have_one_spelling() {
    let bytes = b"time,temp\xe9rature ext\xe9rieure\n1767225600,1\n";
    let (samples, notes) = read_as(*bytes, &dialect()).unwrap();
    assert!(samples[0].contains("température extérieure") && notes[0].contains("windows-1252"), "{notes:?}");
    let (samples, notes) = read_as(*bytes, &Dialect { encoding: "cp1251".parse().ok(), ..dialect() }).unwrap();
    assert!(samples[0].contains("tempйrature") && notes.is_empty());
    assert_eq!(read("time,e\u{301}\n1,1"), read("time,é\n1,1"));
}
