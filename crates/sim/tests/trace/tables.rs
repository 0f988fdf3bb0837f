//! Plain tables, as people and spreadsheets save them.

use forepace_sim::trace::{DateOrder, DecimalMark, Format, Trace};

use crate::{error, read};

const EXPECTED: [(f64, f64); 3] = [(0.0, 1200.0), (1.5, 7.0), (90.0, 2.25)];

#[test]
fn every_spelling_of_a_trace_reads_alike() {
    for text in [
        "seconds,identity,cost\n0,a,1200\n1.5,b,7\n90,a,2.25\n",
        "\u{feff}Seconds,Identity,COST\r\n0,a,1200\r\n1.5,b,7\r\n90,a,2.25",
        "seconds,cost\r0,1200\r1.5,7\r90,2.25\r",
        "sep=;\nseconds;identity;cost\n0;a;1.200\n1,5;b;7\n90;a;2,25\n",
        "seconds\tcost\n0\t1 200\n1,5\t7\n90\t2,25\n",
        "seconds|cost\n0|1200\n1.5|7\n90|2.25\n",
        "seconds cost\n0 1200\n1.5 7\n90 2.25\n",
        "Cost report, time in seconds,,\n,,\nseconds,identity,cost\n0,a,\"1,200\"\n\n1.5,b,7\n,,\n90,a,2.25\n",
        "# exported\ncost , seconds,\n 1200 , 0,\n7, \"1.5\",\n2.25,90,\n",
        "seconds,cost\n90,2.25\n0,1.2E+03\nseconds,cost\n1.5,7\n",
        "0,a,1200\n1.5,b,7\n90,a,2.25\n",
        "# cost,seconds\n1200,0\n# a note, in passing\n7,1.5\n2.25,90\n",
        "user,seconds,cost\n-,s,$\n#general,0,1200\nb,1.5,7\na,90,2.25\n",
        "0;1200\n1,5;7\n90;2,25\n",
        "Time (ms),Tokens\n0,1200\n1500,7\n90000,2.25\n",
        "time,cost\n0:00:00,1200\n0:00:01.5,7\n0:01:30,2.25\n",
        "ts,cost\n1767225600,1200\n1767225601.5,7\n1767225690,2.25\n",
        "ts,cost\n1767225600000,1200\n1767225601500,7\n1767225690000,2.25\n",
        "timestamp,cost\n2026-01-31T08:00:00Z,1200\n2026-01-31T09:00:01.5+01:00,7\n2026-01-31 08:01:30 UTC,2.25\n",
        "date;cost\n31.01.2026 08:00;1200\n31.01.2026 08:00:01.5;7\n31.01.2026 08:01:30;2,25\n",
        "date,cost\n1/31/26 11:59 PM,1200\n1/31/26 11:59:01.5 PM,7\n2/1/26 12:00:30 am,2.25\n",
        "date,cost\n31/Jan/2026:08:00:00 +0000,1200\n31 Jan 2026 08:00:01.5,7\n\"Sat, 31 Jan 2026 08:01:30 GMT\",2.25\n",
    ] {
        assert_eq!(read(text, &Format::default()), EXPECTED, "{text:?}");
    }
}

#[test]
fn identities_are_kept_once_each() {
    let (trace, _) =
        Trace::parse(&b"seconds,client\n0,a\n1,b\n2,a\n"[..], &Format::default()).unwrap();
    assert_eq!(trace.identities, ["a", "b"]);
    let rows: Vec<_> = trace
        .rows
        .iter()
        .map(|row| (row.identity, row.cost))
        .collect();
    assert_eq!(rows, [(0, 1.0), (1, 1.0), (0, 1.0)]);
}

#[test]
fn columns_can_be_named_or_numbered() {
    let text = "Usage\nwho,spent,when\na,1200,0\nb,7,1.5\na,2.25,90\n";
    assert!(error(text).contains("who, spent, when; name it with --time-column"));
    let format = |time: &str, cost: &str| Format {
        time_column: Some(time.into()),
        cost_column: Some(cost.into()),
        ..Format::default()
    };
    assert_eq!(read(text, &format("WHEN", "spent")), EXPECTED);
    assert_eq!(read(text, &format("3", "2")), EXPECTED);
    assert_eq!(read(text, &format("when", "none"))[0], (0.0, 1.0));
    let unknown = Trace::parse(text.as_bytes(), &format("when", "price")).unwrap_err();
    assert!(unknown.to_string().contains("no column \"price\""));
}

#[test]
fn what_is_ambiguous_is_asked_and_not_guessed() {
    let numbers = "seconds;cost\n0;1,200\n";
    assert!(
        error(numbers)
            .starts_with("line 2: the number \"1,200\" in column \"cost\" can be read two ways")
    );
    let format = Format {
        decimal_mark: Some(DecimalMark::Comma),
        date_order: Some(DateOrder::DayFirst),
        ..Format::default()
    };
    assert_eq!(read(numbers, &format), [(0.0, 1.2)]);

    let dates = "time,cost\n01/02/2026 00:00,1\n02/02/2026 00:00,1\n";
    assert!(error(dates).contains("--date-order"));
    assert_eq!(read(dates, &format), [(0.0, 1.0), (86_400.0, 1.0)]);
    for (text, expected) in [
        (
            "date,seconds\n2026-01-31,5\n2026-01-31,9\n2026-02-01,2\n",
            "or in date+seconds",
        ),
        (
            "date,time\n2026-01-31,noon\n",
            "\"noon\" in column \"time\" is not a time of day",
        ),
        (
            "ts,input_tokens,made_tokens\n0,5,6\n",
            "or input_tokens+made_tokens",
        ),
        (
            "seconds,spent,saved\n0,5,6\n",
            "any of: spent, saved; name it with --cost-column",
        ),
        (
            "a,b,cost\n2026-01-31 08:00,2026-01-31 09:00,1\n",
            "any of: a, b; name it with --time-column",
        ),
    ] {
        assert!(error(text).contains(expected), "{}", error(text));
    }
}

#[test]
fn a_bad_row_is_named_by_its_line() {
    for (row, problem) in [
        ("5,NaN", "the cost \"NaN\""),
        ("5,-1", "the cost \"-1\""),
        ("5,1e300", "the cost \"1e300\""),
        ("soon,1", "the time \"soon\""),
        ("#N/A,1", "the time \"#N/A\""),
        ("-5,1", "the time \"-5\""),
        ("5,1,200", "it has 3 fields"),
    ] {
        let text = format!("seconds,cost\r\n0,1\r\n\r\n{row}\r\n");
        let lenient = Format {
            skip_bad_rows: true,
            ..Format::default()
        };
        assert_eq!(read(&text, &lenient), [(0.0, 1.0)]);
        let message = error(&text);
        assert!(
            message.starts_with(&format!("line 4: {problem}")),
            "{message}"
        );
    }
    assert_eq!(error(""), "it has no rows");
    assert_eq!(error("seconds,cost\n"), "it has no rows");
}

#[test]
fn a_spreadsheets_day_numbers_are_dates_unless_the_heading_says_seconds() {
    let end = |heading: &str| {
        let text = format!("{heading},cost\n46023.25,1\n46023.5,1\n");
        read(&text, &Format::default())[1].0
    };
    assert_eq!((end("time"), end("seconds")), (21_600.0, 46_023.5));
}
