use super::*;
use smc_compare::Report;

fn full() -> Comparison<'static, &'static Walk> {
    let comparison = walk().particles([50, 200]).exact_log_likelihood(EXACT).runs(20);
    comparison.filtered_means().exact_means(EXACT_MEANS).plot_observations(|y| *y)
}

#[test]
fn the_table_is_aligned_on_its_standard_errors() {
    let text = full().run().unwrap().to_string();
    let signs = |line: &str| -> Vec<usize> {
        line.chars().enumerate().filter(|(_, c)| *c == '±').map(|(at, _)| at).take(4).collect()
    };
    let rows: Vec<_> = text.lines().skip(3).take(4).map(signs).collect();
    assert!(rows.iter().all(|row| row.len() == 4 && *row == rows[0]), "{text}");
    assert!(text.contains("slope") && text.contains("At equal time"), "{text}");
}

#[test]
fn json_and_csv_keep_every_bit() {
    for report in [full().run().unwrap(), coin().run().unwrap()] {
        assert_eq!(serde_json::from_str::<Report>(&report.to_json()).unwrap(), report);

        let text = report.to_csv();
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let column = reader.headers().unwrap().iter().position(|name| name == "error").unwrap();
        let errors: Vec<Option<f64>> =
            reader.records().map(|record| record.unwrap()[column].parse().ok()).collect();
        let expected = report.rows.iter().map(|row| row.error.map(|error| error.value));
        assert_eq!(errors, expected.collect::<Vec<_>>());
    }
}

#[test]
fn names_stay_text() {
    let (markup, formula) = ("</text><script>a & b</script>", "=1+1,\"x\";@A1");
    let report = full()
        .method(markup, ParticleFilter::new(1))
        .method(formula, ParticleFilter::new(1))
        .description(markup)
        .run()
        .unwrap();
    for page in [report.to_html(), report.error_against_time_svg()] {
        assert!(!page.contains("<script") && page.contains("&lt;script&gt;a &amp; b"));
    }
    let text = report.to_csv();
    let record = csv::Reader::from_reader(text.as_bytes()).into_records().nth(3).unwrap().unwrap();
    assert_eq!(&record[0], "'=1+1,\"x\";'@A1");
}

#[test]
fn the_page_holds_its_four_plots_and_loads_nothing() {
    let page = full().run().unwrap().to_html();
    assert_eq!(page.matches("<svg").count(), 4);
    assert!(!page.contains("src=") && !page.contains("href=") && !page.contains("url("));
}

#[test]
fn reports_with_nothing_to_plot_still_render() {
    let plain = || ParticleFilter::new(1);
    let no_error = Comparison::new(&Walk, &[None::<f64>]).method("a", plain()).filtered_means();
    let huge = Comparison::new(&Walk, &[1e70]).method("a", plain()).exact_log_likelihood(0.0);
    let all_vanish = Comparison::new(&Coin, &[Side::Heads; 200]).method("a", plain());
    let huge = huge.filtered_means().plot_observations(|_| f64::MAX);
    for report in [no_error.run(), huge.run(), all_vanish.run(), coin().run()] {
        let report = report.unwrap();
        for text in [report.to_html(), report.to_string(), report.to_csv()] {
            assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
        }
    }
}
