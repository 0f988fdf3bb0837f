//! The same calls in many shapes, which must all read alike with no option.

use forepace_sim::trace::{Format, Trace};
use jiff::Timestamp;
use rand::{RngExt, SeedableRng};

use crate::{error, gzip, read};

/// 2026-01-31 22:00 UTC, so that the calls pass a midnight and a month's end.
const START: i64 = 1_769_896_800;
const CALLS: i64 = 40;

/// A call's seconds from the start, input tokens and output tokens.
fn calls(count: i64) -> impl Iterator<Item = (i64, i64, i64)> {
    (0..count).map(|call| (call * 420, 900 + call * call % 700, 10 + call * 7 % 90))
}

fn expected(count: i64) -> Vec<(f64, f64)> {
    let row = |(seconds, input, output)| (seconds as f64, (input + output) as f64);
    calls(count).map(row).collect()
}

/// Writes `row` for each call. It may hold `strftime` directives and the names below.
fn rows(row: &str, count: i64) -> Vec<String> {
    let write = |(seconds, input, output): (i64, i64, i64)| {
        let values = [
            ("$IN", input),
            ("$OUT", output),
            ("$SUM", input + output),
            ("$REST", input - 500),
            ("$END", START + seconds + 420),
            ("$LATENCY", 3000 - output * 13),
            ("$N", seconds / 420),
        ];
        let time = Timestamp::from_second(START + seconds).unwrap();
        let text = time.strftime(&row.replace("$ISO", "%FT%TZ")).to_string();
        (values.iter()).fold(text, |text, (name, value)| {
            text.replace(name, &value.to_string())
        })
    };
    calls(count).map(write).collect()
}

fn log(top: &str, row: &str) -> String {
    format!("{top}\n{}\n", rows(row, CALLS).join("\n"))
}

#[track_caller]
fn assert_reads_alike(logs: &[String]) {
    let outcome = |log: &String| match Trace::parse(log.as_bytes(), &Format::default()) {
        Ok((trace, _)) if crate::pairs(&trace) == expected(CALLS) => None,
        Ok((trace, summary)) => Some(format!("{} rows, {summary:?}", trace.rows.len())),
        Err(error) => Some(error.to_string()),
    };
    let failures: Vec<_> = (logs.iter())
        .filter_map(|log| Some(format!("{}\n{log:.200}", outcome(log)?)))
        .collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn the_time_is_found_by_its_contents() {
    let logs = [
        ("date,time,tokens", "%F,%T,$SUM"),
        ("Time,Tokens,Day", "%-I:%M %p,$SUM,%-m/%-d/%Y"),
        ("date,time,tokens", "%F 00:00:00,%T+00:00,$SUM"),
        ("date,hour,minute,tokens", "%Y%m%d,%-H,%-M,$SUM"),
        ("date,duration,start,tokens", "%F,00:00:$OUT,%T,$SUM"),
        (
            "year,month,day,hour,minute,tokens",
            "%Y,%-m,%-d,%-H,%-M,$SUM",
        ),
        ("date,time,tokens", "%F,%H%M%S,$SUM"),
        ("date;time;tokens", "%d.%m.%Y;%H.%M.%S;$SUM"),
        ("", "%F %T,123 | web | $SUM"),
        ("", "%F %T web $SUM"),
        ("", "%-m/%-d/%Y %-I:%M %p,$SUM"),
        ("", "10.0.0.1 - - [%d/%b/%Y:%T +0000] used $SUM"),
        ("Datum;Uhrzeit;Verbrauch", "%d.%m.%Y;%T;$SUM"),
        ("", "%F,%T,$SUM"),
        ("", "web,$ISO,$SUM"),
        ("time,tokens", "%T,$SUM"),
        ("created_at,time,tokens", "$ISO,$LATENCY,$SUM"),
        ("seconds,when,tokens", "0.$LATENCY,%s,$SUM"),
        ("date,timestamp,tokens", "%F,%s000,$SUM"),
        ("updated_at,sent,tokens", "2026-03-01 10:00,%F %T,$SUM"),
        ("asctime,level,tokens", "%F %T,123,INFO,$SUM"),
        ("asctime,tokens", "\"%F %T,123\",$SUM"),
        ("date,time,tokens", "%F,%T,250,$SUM"),
        ("", "%F %T,023,$SUM"),
        ("timestamp   tokens", "%F %T   $SUM"),
        ("when\ttokens", "%a %b %e %T CET %Y\t$SUM"),
        (
            "when\ttokens",
            "%a %b %d %Y %T GMT+0100 (Central European Time)\t$SUM",
        ),
        ("when\ttokens", "%F %T.5 +0000 UTC\t$SUM"),
        ("when\ttokens", "%b %-d, %Y @ %T.000\t$SUM"),
        ("when\ttokens", "[%d/%b/%Y:%T +0000]\t$SUM"),
        ("when\ttokens", "%Y%m%dT%H%M%SZ\t$SUM"),
    ];
    assert_reads_alike(&logs.map(|(top, row)| log(top, row)));
}

#[test]
fn the_cost_is_all_of_a_calls_tokens_counted_once() {
    let logs = [
        ("time,input_tokens,output_tokens", "%s,$IN,$OUT"),
        ("TIMESTAMP,ContextTokens,GeneratedTokens", "%F %T,$IN,$OUT"),
        ("time,Tokens In,Tokens Out,cost_usd", "%s,$IN,$OUT,$0.01"),
        (
            "time,prompt,prompt_tokens,completion_tokens",
            "%s,hello,$IN,$OUT",
        ),
        (
            "time,prompt_tokens,completion_tokens,total_tokens",
            "%s,$IN,$OUT,$SUM",
        ),
        ("time,calls_per_minute", "%s,$SUM"),
        ("time,max_tokens,input,output,token", "%s,4096,$IN,$OUT,abc"),
        (
            "time,input_tokens,cached_tokens,output_tokens",
            "%s,$IN,500,$OUT",
        ),
        (
            "time,input_tokens,cache_read_input_tokens,cache_creation_input_tokens,output_tokens",
            "%s,$REST,400,100,$OUT",
        ),
        (
            "start_time,end_time,start_time_iso,end_time_iso,num_model_requests,user_id,input_tokens,output_tokens,input_cached_tokens,input_uncached_tokens",
            "%s,$END,$ISO,,1.0,,$IN.0,$OUT.0,500.0,$REST",
        ),
        (
            ",id,time,status,latency_ms,used",
            "$N,1$LATENCY,$ISO,200,$LATENCY,$SUM",
        ),
    ];
    assert_reads_alike(&logs.map(|(top, row)| log(top, row)));
}

#[test]
fn text_in_other_columns_never_costs_a_row() {
    let plain = log("time,note,tokens", "$ISO,fine,$SUM");
    let last = log("time,tokens,note", "$ISO,$SUM,fine");
    assert_reads_alike(&[
        plain.replacen("fine", "\"unclosed", 1),
        plain.replace("fine", "\"unclosed"),
        plain
            .replacen("fine", "\"opens", 1)
            .replacen("fine", "5 inch\"", 1),
        plain
            .replacen("fine", "\"opens", 1)
            .replacen("fine", "\"a, b\"", 1),
        plain.replace("fine", "\"two\nlines, and \"\"quotes\"\"\n\n1,2,3\nend\""),
        last.replacen("fine", "\"unclosed", 1),
        last.replace("fine", "\"some data:\n1,2,3\n4,5,6\""),
        last.replace("fine", "hello, world"),
        log("note,time,tokens", "\"a, b, c\nd\",$ISO,$SUM"),
        format!(
            "Usage report\nRows,40\nPeriod,2026-01-31,2026-02-01\n\n{plain}Total,,9\nMade by X\n"
        ),
        format!("{plain}2026-02-01T0"),
        log("| time | tokens |\n|---|---|", "| $ISO | $SUM |"),
    ]);
}

#[test]
fn json_is_read_in_any_layout_and_nesting() {
    let nested = r#"{"created":%s,"user":{"id":"a"},"choices":[{"index":0}],"usage":{"prompt_tokens":$IN,"completion_tokens":$OUT,"prompt_tokens_details":{"cached_tokens":5}}}"#;
    let list = |row| rows(row, CALLS).join(",");
    let array = format!("[{}]", list(nested));
    let value: serde_json::Value = serde_json::from_str(&array).unwrap();
    let pretty: String = (value.as_array().unwrap().iter())
        .map(|it| format!("{it:#}\n"))
        .collect();
    let bucket = r#"{"start_time":%s,"end_time":$END,"results":[{"input_tokens":$IN,"output_tokens":$OUT}]}"#;
    assert_reads_alike(&[
        log("", nested),
        log("starting up", nested) + r#"{"created":17"#,
        log(
            "",
            "{\"ts\":\"$ISO\",\"msg\":\"hi\"}\n{\"ts\":\"$ISO\",\"tokens\":\"$SUM\"}",
        ),
        log(
            "",
            r#"{"@timestamp":"$ISO","time":0.$LATENCY,"tokens":{"input":$IN,"output":$OUT}}"#,
        ),
        log(
            "",
            r#"{"t":%s,"usageMetadata":{"promptTokenCount":1,"totalTokenCount":$SUM}}"#,
        ),
        log("", r#"{"time":"$ISO","log":"{\"tokens\":$SUM}\n"}"#),
        log("", r#"{"time":"$ISO","steps":[{"time":1}],"tokens":$SUM}"#),
        log(
            "",
            r#"%F %T,123 INFO call {"usage": {"total_tokens": $SUM}}"#,
        ),
        log(
            "",
            r#"time=$ISO level=info msg="a b=c" input_tokens=$IN output_tokens=$OUT"#,
        ),
        log("started", "[%F %T,123] INFO user=a, tokens=$SUM"),
        format!("{value:#}"),
        pretty,
        format!(r#"{{"time":[{}],"tokens":[{}]}}"#, list("%s"), list("$SUM")),
        format!(
            r#"{{"time":{{{}}},"tokens":{{{}}}}}"#,
            list(r#""$N":%s000"#),
            list(r#""$N":$SUM"#)
        ),
        format!(
            r#"{{"columns":["tokens","time"],"data":[{}]}}"#,
            list("[$SUM,%s]")
        ),
        format!(r#"{{"exported_at":"2026-03-01","total_tokens":1,"page":{{"data":{array}}}}}"#),
        format!(
            r#"{{"object":"page","data":[{}],"has_more":false}}"#,
            list(bucket)
        ),
        format!("[{}]", list("[%s,$SUM]")),
        array,
    ]);
}

#[test]
fn compression_and_encoding_change_nothing() {
    for text in [
        log("time,café,tokens", "$ISO,é€,$SUM"),
        log("", r#"{"time":"$ISO","user":"é€","tokens":$SUM}"#),
    ] {
        let (first, second) = text.split_at(text.find("T23").unwrap());
        let zstd = |text: &str| {
            ruzstd::encoding::compress_to_vec(
                text.as_bytes(),
                ruzstd::encoding::CompressionLevel::Fastest,
            )
        };
        let utf16 = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            gzip(&text),
            [gzip(first), gzip(second)].concat(),
            [zstd(first), zstd(second)].concat(),
            utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
        ] {
            assert_eq!(read(&bytes, &Format::default()), expected(CALLS));
        }
        assert!(error(&gzip(&text)[..100]).contains("cut short"));
    }
    assert!(error(b"PK\x03\x04rest").contains("save it as CSV"));
}

#[test]
fn an_idle_row_of_a_usage_export_costs_nothing() {
    let text = "start_time,end_time,model,input_tokens,output_tokens\n\
                1767225600,1767312000,,,\n1767312000,1767398400,gpt-4o,30,5\n1767398400,1767484800\n";
    let (trace, summary) = Trace::parse(text.as_bytes(), &Format::default()).unwrap();
    assert_eq!(
        crate::pairs(&trace),
        [(0.0, 0.0), (86_400.0, 35.0), (172_800.0, 0.0)]
    );
    assert_eq!(
        (summary.blank_costs, summary.bin_seconds),
        (2, Some(86_400.0))
    );
    assert_eq!(summary.start.unwrap().to_string(), "2026-01-01T00:00:00Z");
}

#[test]
fn what_shows_only_late_in_a_log_still_counts() {
    const MANY: i64 = 3000;
    let mut lines = rows(
        r#"{"time":%s,"prompt_tokens":$IN,"completion_tokens":$OUT}"#,
        MANY,
    );
    lines[2500] = lines[2500]
        .replace("prompt", "input")
        .replace("completion", "output");
    assert_eq!(read(&lines.join("\n"), &Format::default()), expected(MANY));

    // Only the last row shows that the month is first, and that the comma groups thousands.
    let doubtful = "01/02/2026 00:00;1,200\n".repeat(MANY as usize);
    let rows = read(
        &format!("time;cost\n{doubtful}01/13/2026 00:00;0.5\n"),
        &Format::default(),
    );
    assert_eq!(
        (rows[0], rows[3000]),
        ((0.0, 1200.0), (11.0 * 86_400.0, 0.5))
    );
}

#[test]
fn tokens_are_whole_so_their_commas_are_not_in_doubt() {
    for text in ["seconds,tokens\n0,\"1,000\"\n", "seconds;tokens\n0;1.000\n"] {
        assert_eq!(read(text, &Format::default()), [(0.0, 1000.0)]);
    }
}

#[test]
fn a_log_with_no_amounts_counts_its_rows() {
    let text = log("time,path,status,latency_ms", "$ISO,/a?b=c,200,$LATENCY");
    assert!(
        read(&text, &Format::default())
            .iter()
            .all(|row| row.1 == 1.0)
    );
}

#[test]
fn options_take_paths_and_sums() {
    let text = log(
        "",
        r#"{"a":{"d":"%F","t":"%T"},"b":[{"x":$IN}],"c":{"y":$OUT},"tokens":1}"#,
    );
    let format = Format {
        time_column: Some("a.d+a.t".into()),
        cost_column: Some("b.0.x + y".into()),
        ..Format::default()
    };
    assert_eq!(read(&text, &format), expected(CALLS));
}

#[test]
fn a_damaged_log_gives_sound_rows_or_a_plain_message() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let shapes = [
        ("date,time,note,tokens", "%F,%T,123,\"a\nb\",$SUM"),
        ("", "%s;é;$IN,5"),
        ("[", r#"{"ts":%s,"r":[{"tokens":$SUM}]},"#),
        (
            "",
            r#"{"sequence":1,"time":"$ISO","usage_observed":{"costs":[{"amount":$IN}]}}"#,
        ),
        (
            "",
            r#"{"timestamp":"$ISO","message":{"id":"$N","usage":{"input_tokens":$IN}}}"#,
        ),
    ];
    for (top, row) in shapes.iter().cycle().take(500) {
        let mut bytes = format!("{top}\n{}", rows(row, 3).join("\n")).into_bytes();
        for _ in 0..random.random_range(1..5) {
            let (at, letters) = (
                random.random_range(0..bytes.len()),
                b"\",;:\n{}[]-e9 \xc3\0",
            );
            bytes[at] = letters[random.random_range(0..letters.len())];
        }
        match Trace::parse(&bytes[..], &Format::default()) {
            Ok((trace, _)) => assert!(trace.rows.iter().all(|row| {
                row.seconds >= 0.0 && row.cost >= 0.0 && row.identity < trace.identities.len()
            })),
            Err(error) => assert!(!error.to_string().contains("invalid type"), "{error}"),
        }
    }
}
