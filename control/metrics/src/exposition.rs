//! Building the text that Prometheus reads.

use prometheus::TextEncoder;
use prometheus::proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType};
use switchback_api::snapshot::SwitchTimes;

/// Labels, and a value.
pub type Sample = (Vec<(&'static str, String)>, f64);

#[derive(Default)]
pub struct Exposition(Vec<MetricFamily>);

impl Exposition {
    /// Adds `switchback_NAME`: a counter if that ends in `_total`, and otherwise a gauge.
    pub fn add(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = Sample>) {
        let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
        let metric = |(labels, value): Sample| {
            let mut metric = Metric::default();
            metric.set_label(labels.into_iter().map(label).collect());
            if kind == MetricType::COUNTER {
                let mut counter = Counter::default();
                counter.set_value(value);
                metric.set_counter(counter);
            } else {
                let mut gauge = Gauge::default();
                gauge.set_value(value);
                metric.set_gauge(gauge);
            }
            metric
        };
        self.family(name, help, kind, samples.into_iter().map(metric).collect());
    }

    pub fn add_histogram(&mut self, name: &str, help: &str, times: &SwitchTimes) {
        let bucket = |(bound, count): (&std::time::Duration, &u64)| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(bound.as_secs_f64());
            bucket.set_cumulative_count(*count);
            bucket
        };
        let (mut histogram, mut metric) = (Histogram::default(), Metric::default());
        histogram.set_bucket(SwitchTimes::BOUNDS.iter().zip(&times.within).map(bucket).collect());
        histogram.set_sample_count(times.count);
        histogram.set_sample_sum(times.total.as_secs_f64());
        metric.set_histogram(histogram);
        self.family(name, help, MetricType::HISTOGRAM, vec![metric]);
    }

    fn family(&mut self, name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) {
        if metrics.is_empty() {
            return;
        }
        let family = self.0.push_mut(MetricFamily::default());
        family.set_name(format!("switchback_{name}"));
        family.set_help(help.into());
        family.set_field_type(kind);
        family.set_metric(metrics);
    }

    pub fn text(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.0)
    }
}

fn label((name, value): (&str, String)) -> LabelPair {
    let mut pair = LabelPair::default();
    pair.set_name(name.into());
    pair.set_value(value);
    pair
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_users_text_stays_inside_its_label() {
        let mut exposition = Exposition::default();
        exposition.add("port_carrier", "Help.", [(vec![("port", "a\"} 1\nb\\".into())], 1.0)]);
        exposition.add("empty_total", "Help.", []);
        let text = exposition.text().unwrap();
        assert_eq!(
            text.lines().skip(2).collect::<Vec<_>>(),
            [r#"switchback_port_carrier{port="a\"} 1\nb\\"} 1"#]
        );
    }
}
