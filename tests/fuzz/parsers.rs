//! Each parser, with inputs that it takes. An event that it gives goes on through the stages.

use std::io::Cursor;
use std::sync::Arc;

use jiff::tz::TimeZone;
use watchfire_engine_core::{
    Alert, Correlate, Detect, Dispatch, Expression, Intake, IntakeState, Matcher, Origin, Output, Pipeline, Recurrence,
    Settings, Source, Stage,
};
use watchfire_formats::avro::{Encoder, Frame, INPUTS, WriterSchema, input_of};
use watchfire_formats::collect::{Collector, Fields, Mapping, Protocol, Selection};
use watchfire_formats::file::{Dialect, FileReader, Hints, parse_time, read_incidents, read_text};
use watchfire_formats::json;
use watchfire_formats::protobuf::ProtoSchema;
use watchfire_rollout_core::Rollout;
use watchfire_types::{Observation, Time, build, parse_duration};

use crate::containers::{SHEET, parquet, workbook};

type Read = dyn Fn(&[u8]) -> bool;

pub(crate) struct Parser {
    pub(crate) name: &'static str,
    pub(crate) seeds: Vec<Vec<u8>>,
    /// True if it takes the input.
    pub(crate) read: Box<Read>,
    /// It gets one input for so many of the others'.
    pub(crate) cost: u64,
}

const EVENTS: [&str; 5] = [
    r#"{"service":"cdn","host":"e-1","timestamp":1767225600000,"metrics":{"cpu":0.41,"n_total":9,"w_bucket{le=+Inf}":3},"labels":{"a":"b"}}"#,
    r#"{"product":"f","model":"m","timestamp":1767225600000,"traffic":120,"stats":[{"feature":"age","statistic":"mean","value":31.2,"importance":0.3}]}"#,
    r#"{"product":"f","model":"m","timestamp":1767225600000,"request_id":"8","item_id":"1","features":{"a":34,"c":"DE","v":[0.1,0.7],"t":null},"score":0.09,"label":0}"#,
    r#"{"product":"f","model":"m","timestamp":1767225600000,"request_id":"8","label":1}"#,
    r#"{"product":"f","model":"m","timestamp":1767225600000,"request_id":"9","age":3,"score":{"cat":0.25,"dog":0.75},"label":"cat"}"#,
];
const TABLES: [&str; 5] = [
    "timestamp,host,metric,value,label\n2026-03-14T15:00:00Z,a,cpu,1.5,0\n1773500460,\"a\",cpu,2e3,1\n",
    "Export\n\nDatum;Uhrzeit;Last;Last\n14.03.26;15:00;1.234,5;(7)\n15.03.26;15:05;#NV;1 000\nTotal;;3;4\n",
    "\"Time (UTC+02:00)\",\"a\"\n3/14/2026 3:04 PM,1.5 GiB\n\"Sat, 14 Mar 2026 14:04:00 GMT\",980 MiB\n",
    "t\tv\n46095.5\t1\n46096,5\t2\n",
    "[{\"service\":\"s\",\"host\":\"h\",\n\"timestamp\":\"2026-03-14 15:00\",\"metrics\":{\"a\":NaN}},\n{\"service\":\"s\",\"host\":\"h\",\"timestamp\":1773500460,\"metrics\":{\"a\":1}}]",
];
const EXPORTS: [&str; 7] = [
    r#"{"status":"success","data":{"resultType":"matrix","result":[{"metric":{"__name__":"a_bucket","le":"1"},"values":[[1773500460,"2"]]}]}}"#,
    r#"{"MetricDataResults":[{"Id":"a","Label":"N d:1 m","Timestamps":["2026-03-14T15:00:00Z"],"Values":[1]}]}"#,
    "Id,m1\nStatusCode,Complete\nFull label,AWS/EC2 InstanceId:i CPU\n2026/03/14 15:00:00,1.5\n",
    "#datatype,string,long,dateTime,double,string\n,result,table,_time,_value,host\n,,0,2026-03-14T15:00:00Z,1,a\n",
    "# hostname;interval;timestamp;CPU;%user\nweb;60;2026-03-14 15:00:00 UTC;0;1,5\n",
    "timeStamp,elapsed,label,success\n1773500460000,20,\"a\",true\n1773500490000,30,a,false\n",
    "metric_name,timestamp,metric_value,name,scenario\nhttp_reqs,1773500460,1,a,b\nhttp_reqs,1773500490,1,a,b\n",
];
const PREDICTIONS: [&str; 4] = [
    "scored_at,prediction_id,age,plan,prob_a,prob_b,y_true\n1773500460,r1,34,pro,0.25,0.75,a\n1773500467,r2,,\"[1,2]\",0.5,0.5,\n",
    r#"{"ts":1773500460,"request_id":"a","age":3,"user":{"city":"Ulm"},"prediction":[0.1,0.9],"target":1}"#,
    r#"{"captureData":{"endpointInput":{"data":"1,2\n3,4","encoding":"CSV"},"endpointOutput":{"data":"WzAuMSwwLjld","encoding":"BASE64"}},"eventMetadata":{"eventId":"e","inferenceTime":"2026-03-14T15:00:00Z"}}"#,
    r#"{"id":"a","type":"org.kubeflow.serving.inference.request","time":"2026-03-14T15:00:00Z","data":{"inputs":[{"name":"x","shape":[2,2],"data":[1,2,3,4]}]}}
{"id":"a","type":"org.kubeflow.serving.inference.response","time":"2026-03-14T15:00:01Z","data":{"predictions":[0.1,0.9]}}"#,
];
const OTLP: &str = r#"{"resourceMetrics":[{"resource":{"attributes":[{"key":"service.name","value":{"stringValue":"a"}}]},"scopeMetrics":[{"metrics":[
{"name":"s","sum":{"aggregationTemporality":1,"isMonotonic":true,"dataPoints":[{"startTimeUnixNano":"1","timeUnixNano":"1767225600000000000","asInt":"3","flags":0}]}},
{"name":"h","histogram":{"aggregationTemporality":2,"dataPoints":[{"count":"5","sum":2,"bucketCounts":["1","4"],"explicitBounds":[0.5]}]}},
{"name":"e","exponentialHistogram":{"aggregationTemporality":1,"dataPoints":[{"count":"6","scale":3,"zeroCount":"1","positive":{"offset":2,"bucketCounts":["1","2"]},"negative":{"offset":1,"bucketCounts":["2"]}}]}},
{"name":"q","summary":{"dataPoints":[{"count":"2","sum":1,"quantileValues":[{"quantile":0.99,"value":4}]}]}}]}]}]}"#;
const ROLLOUT: &str = r#"{"id":"a","service":"s","host":"h","change_at":"2026-03-14T15:00:00Z","before":"3d","step":"1m","warm_up":"5m",
"metrics":[{"name":"cpu","fill":"next"}],"monitors":[{"name":"arima","targets":["cpu"],"order":[1,0,1],"period":24,"z":4},{"name":"lstm","targets":["b"],"units":[8],"window":16,"epochs":2}],
"incidents":[{"start":"2026-03-13T00:00:00Z","end":"2026-03-13T01:00:00Z"}],"periodic":{"every":"1m","retire_after":"2h","max_alerts":3}}"#;

/// A field of protobuf that has a length.
pub(crate) fn field(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let (body, mut bytes) = (parts.concat(), vec![tag << 3 | 2]);
    let mut length = body.len();
    while length >= 0x80 {
        bytes.push(length as u8 | 0x80);
        length >>= 7;
    }
    [bytes, vec![length as u8], body].concat()
}

pub(crate) fn snappy(bytes: &[u8]) -> Vec<u8> {
    snap::raw::Encoder::new().compress_vec(bytes).unwrap()
}

fn settings() -> Settings {
    let (sources, time_zone) = (vec![build!(Source { name: "in".into() })], "Europe/Berlin".into());
    build!(Settings { sources, time_zone, max_series: 100, publishes_statistics: true, history_steps: 144 })
}

fn judge(events: &[Observation]) -> bool {
    let mut pipeline = Pipeline::new(settings());
    events.iter().try_for_each(|event| pipeline.push(0, event, 0, None)).and_then(|()| pipeline.finish()).unwrap();
    true
}

fn event(text: &str) -> Observation {
    let mut event = Observation::default();
    json::decode(text.as_bytes(), &mut event).map(|()| event).unwrap()
}

fn parser(name: &'static str, seeds: &[impl AsRef<[u8]>], read: impl Fn(&[u8]) -> bool + 'static) -> Parser {
    Parser { name, seeds: seeds.iter().map(|seed| seed.as_ref().into()).collect(), read: Box::new(read), cost: 1 }
}

fn text(name: &'static str, seeds: &[&str], read: impl Fn(&str) -> bool + 'static) -> Parser {
    parser(name, seeds, move |bytes| read(&String::from_utf8_lossy(bytes)))
}

fn read_file(bytes: &[u8], dialect: &Dialect) -> bool {
    let Ok(mut reader) = FileReader::open(Box::new(Cursor::new(bytes.to_vec())), "file", dialect) else { return false };
    let mut event = Observation::default();
    let read = || reader.read(&mut event).and_then(|line| reader.is_labelled().map(|_| line)).transpose();
    std::iter::from_fn(read).all(|read| read.is_ok())
}

fn collect(collector: Collector) -> impl Fn(&[u8]) -> bool {
    move |bytes| collector.decode(bytes, Some(Time(1_767_225_600_000))).is_ok_and(|all| judge(&all.observations))
}

fn collectors() -> Vec<Parser> {
    let mapping = build!(Mapping { default_group: "in".into() });
    let of = |protocol| collect(Collector::new(protocol, mapping.clone()));
    let sample = field(2, &[b"\x09", &1.5f64.to_le_bytes(), b"\x10\xe8\x07"]);
    let histogram = field(
        4,
        &[
            b"\x08\x05\x20\x02",
            &field(8, &[b"\x08\x01\x10\x01"]),
            &field(9, &[b"\x02"]),
            &field(11, &[b"\x08\x02\x10\x02"]),
            &field(12, &[b"\x04\x02"]),
            b"\x78\xe8\x07",
        ],
    );
    let write = field(1, &[&field(1, &[&field(1, &[b"__name__"]), &field(2, &[b"h"])]), &sample, &histogram]);
    let buckets = field(8, &[b"\x08\x02", &field(2, &[b"\x01\x02"])]);
    let metric = field(2, &[&field(1, &[b"e"]), &field(10, &[&field(1, &[b"\x30\x04", &buckets]), b"\x10\x02"])]);
    let fields =
        build!(Fields { timestamp: Some("at".into()), metrics: Selection::new(&["m.*"]), tags: vec!["t".into()] });
    let (unpacked, own) = (of(Protocol::RemoteWrite), build!(Mapping { entity: vec!["h".into()], ..mapping.clone() }));
    vec![
        parser(
            "influx",
            &["net,host=a\\ b,le=0.5 bytes_recv=5u,n=\"x\",up=t,f=1.5 1767225600000000000\nw 0.5=1,+Inf=2i,count=2"],
            of(Protocol::Influx),
        ),
        parser(
            "telegraf-json",
            &[r#"{"metrics":[{"name":"net","tags":{"host":"a"},"timestamp":1767225600,"fields":{"a":5,"b":true}}]}"#],
            of(Protocol::TelegrafJson),
        ),
        parser(
            "prometheus-json",
            &[r#"{"timestamp":"2026-01-01T00:00:00Z","value":"1","name":"a_bucket","labels":{"job":"j","le":"0.5"}}"#],
            of(Protocol::PrometheusJson),
        ),
        parser("otlp", &[OTLP.as_bytes(), &field(1, &[&field(2, &[&metric])])], of(Protocol::Otlp)),
        parser("remote-write", &[snappy(&write)], of(Protocol::RemoteWrite)),
        parser("remote-write, before Snappy", &[write], move |bytes| unpacked(&snappy(bytes))),
        parser(
            "fields",
            &[r#"[{"h":7,"at":1767225600.5,"t":{"d":"a"},"m":{"a":"0.5","b":{"c":2}}}]"#],
            collect(Collector::of_fields(fields, own)),
        ),
    ]
}

/// What each stage hands to the next, for a host that spikes. Another program may write to those topics by mistake.
fn messages() -> Vec<Parser> {
    let mut settings = settings();
    settings.routes.default.channels.push(watchfire_types::Channel::Email);
    let (settings, mut output) = (Arc::new(settings), Output::default());
    let mut intake = Intake::new(Arc::clone(&settings), &settings.sources[0], 0, IntakeState::default());
    for step in 0..26 {
        let text = format!(
            r#"{{"service":"s","host":"h","timestamp":{},"metrics":{{"a":{}}}}}"#,
            1_767_225_600_000u64 + step * 60_000,
            1 + 99 * u8::from(step == 16)
        );
        intake.push(&event(&text), Origin { offset: 0, key: None, bytes: None }, None, &mut output).unwrap();
    }
    intake.flush(1, &mut output).unwrap();
    fn stage<S: Stage>(name: &'static str, settings: &Arc<Settings>, output: &mut Output) -> Parser {
        let (seeds, settings) =
            (Vec::from_iter(output.forward.drain(..).map(|(_, message)| message)), Arc::clone(settings));
        let pass = move |bytes: &[u8], output: &mut Output| {
            let mut stage = S::new(Arc::clone(&settings), 0);
            stage.apply(bytes, output).and_then(|()| stage.flush(output)).is_ok()
        };
        seeds.iter().for_each(|seed| _ = pass(seed, output));
        parser(name, &seeds, move |bytes| pass(bytes, &mut Output::default()))
    }
    vec![
        stage::<Detect>("samples", &settings, &mut output),
        stage::<Alert>("signals", &settings, &mut output),
        stage::<Correlate>("updates", &settings, &mut output),
        stage::<Dispatch>("notices", &settings, &mut output),
    ]
}

pub(crate) fn all() -> Vec<Parser> {
    let zone = || TimeZone::get("Europe/Berlin").unwrap();
    let input = |bytes: &[u8]| Box::new(Cursor::new(bytes.to_vec()));
    let schemas = INPUTS.map(|text| WriterSchema::parse(text, &[]).unwrap());
    let avro = EVENTS
        .map(event)
        .map(|event| Encoder::confluent(INPUTS[input_of(&event)], 1).unwrap().observation(&event).unwrap());
    let utf16 = Vec::from_iter(format!("\u{feff}{}", TABLES[1]).encode_utf16().flat_map(u16::to_le_bytes));
    let tables = Vec::from_iter(
        TABLES.iter().chain(&EXPORTS).map(|text| text.as_bytes()).chain([&utf16[..], b"t;caf\xe9\n1;2\n"]),
    );
    let proto = "syntax = 'proto3'; message M { string host = 1; map<string, int64> metrics = 2; M inner = 3; }";
    let proto = ProtoSchema::parse(proto, Default::default()).unwrap();
    let mut all = vec![
        parser("json", &EVENTS, |bytes| {
            let mut event = Observation::default();
            json::decode(bytes, &mut event).is_ok() && judge(&[event])
        }),
        parser(
            "change",
            &[r#"{"time":"2026-01-01T00:00:00Z","summary":"on","group":"g","labels":{"a":"b"}}"#],
            move |bytes| watchfire_formats::change::decode(bytes, None, &zone()).is_ok(),
        ),
        parser("calls", &["caller,callee\nweb,db\n\"a,b\",c\n"], move |bytes| {
            watchfire_formats::file::read_calls(input(bytes), &zone().into()).is_ok()
        }),
        parser("avro", &avro, move |bytes| {
            let (Ok((_, datum)), mut event) = (Frame::split(bytes, None, None), Observation::default()) else {
                return false;
            };
            schemas.iter().any(|schema| schema.decode(datum, &mut event).is_ok() && schema.decode_value(datum).is_ok())
                && judge(&[event])
        }),
        Parser {
            cost: 10,
            ..text("avro schema", &INPUTS, |text| {
                WriterSchema::parse(text, &[]).inspect(|schema| _ = schema.decode_value(&[2; 40])).is_ok()
            })
        },
        parser("file", &tables, move |bytes| read_file(bytes, &zone().into())),
        parser("predictions", &PREDICTIONS, move |bytes| {
            let dialect = Dialect { predictions: Some(Hints::default()), ..zone().into() };
            let Ok(mut reader) = FileReader::open(input(bytes), "file", &dialect) else { return false };
            let events = std::iter::from_fn(|| {
                let mut event = Observation::default();
                reader.read(&mut event).map(|line| line.map(|_| event)).transpose()
            });
            events.collect::<Result<Vec<_>, _>>().is_ok_and(|events| judge(&events))
        }),
        parser("incidents", &["start;end;host\n14/03/2026 15:00;14/03/2026 16:00;a\n"], move |bytes| {
            read_incidents(input(bytes), &zone().into()).is_ok()
        }),
        parser("config text", &tables, move |bytes| read_text(input(bytes), 1 << 20).is_ok()),
        text(
            "time",
            &[
                "March 14th, 2026 at 3:04 pm",
                "14/Mar/2026:09:04:00 -0500",
                "2026年3月14日 15:04",
                "2026031415",
                "1773497040,5",
                "2026-10-25 02:30 CET",
            ],
            move |text| parse_time(text, &zone()).inspect(|time| drop(time.to_string())).is_some(),
        ),
        text("duration", &["1h30m", "90s", "7d", "250ms"], |text| parse_duration(text).is_ok()),
        text("expression", &["1 - sum(cpu_total{mode=idle,cpu!=0}) / (max(a) * -2.5e3 + b)"], |text| {
            text.parse::<Expression>().is_ok()
        }),
        text("recurrence", &["Mon-Fri 22:00-06:00 Europe/Berlin", "Sat,Sun 01:00-02:00"], move |text| {
            Recurrence::parse(text, &zone()).inspect(|every| drop(every.to_string())).is_ok()
        }),
        parser(
            "protobuf",
            &[[b"\0", &field(1, &[b"h"])[..], &field(2, &[&field(1, &[b"a"]), b"\x10\x05"])].concat()],
            move |bytes| proto.to_json(None, bytes).is_ok(),
        ),
        parser("xlsx sheet", &[SHEET], |bytes| read_file(&workbook(bytes), &Dialect::from(TimeZone::UTC))),
        parser("parquet", &[parquet()], |bytes| read_file(bytes, &Dialect::from(TimeZone::UTC))),
        text("matcher", &["entity=edge-*", "region != \"eu\""], |text| Matcher::try_from(text.to_owned()).is_ok()),
        parser("rollout", &[ROLLOUT], |bytes| Rollout::from_json(bytes).is_ok_and(|rollout| rollout.check().is_ok())),
    ];
    all.extend(collectors().into_iter().chain(messages()));
    all
}
