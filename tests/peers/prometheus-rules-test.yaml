# For `promtool test rules`: no alert fires for a healthy service, and each does for its fault.
rule_files: [../../config/prometheus-rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="watchfire"}', values: 1x90}
      - {series: 'watchfire_records_total{topic="in"}', values: 0+1000x90}
      - {series: 'watchfire_dead_letters_total{topic="in", reason="late"}', values: 0+1x90}
      - {series: 'watchfire_failures_total{stage="detect"}', values: 0x85 1x5}
      - {series: 'watchfire_lag_records{stage="intake"}', values: 900000-5000x90}
      - {series: 'watchfire_deliveries_total{channel="email", outcome="failed"}', values: 0+1x90}
      - {series: 'watchfire_deliveries_total{channel="email", outcome="sent"}', values: 0+1x90}
      - {series: 'watchfire_event_time_seconds{topic="in"}', values: 1000+60x90}
      - {series: 'watchfire_event_time_seconds{topic="empty"}', values: 0x90}
      - {series: watchfire_config_reload_successful, values: 1x90}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 90m, exp_samples: []}
  - interval: 1m
    input_series:
      - {series: 'up{job="watchfire"}', values: 0x90}
      - {series: 'watchfire_expired_records_total{topic="in"}', values: 0x80 5x10}
      - {series: 'watchfire_records_total{topic="in"}', values: 0+1000x90}
      - {series: 'watchfire_dead_letters_total{topic="in", reason="late"}', values: 0+50x90}
      - {series: 'watchfire_failures_total{stage="detect"}', values: 0+1x90}
      - {series: 'watchfire_lag_records{stage="intake"}', values: 0+5000x90}
      - {series: 'watchfire_deliveries_total{channel="email", outcome="failed"}', values: 0+1x90}
      - {series: 'watchfire_deliveries_total{channel="email", outcome="sent"}', values: 7x90}
      - {series: 'watchfire_deliveries_total{channel="email", outcome="refused"}', values: 0x80 1x10}
      - {series: watchfire_detector_panics_total, values: 0x80 1x10}
      - {series: watchfire_refused_samples_total, values: 0+9x90}
      - {series: 'watchfire_event_time_seconds{topic="in"}', values: 1000x90}
      - {series: watchfire_config_reload_successful, values: 0x90}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 90m
        exp_samples: [{labels: "{}", value: 12}]
  # After a long stop, the counter has risen before its first scrape.
  - interval: 1m
    input_series:
      - {series: 'up{job="watchfire"}', values: 1x90}
      - {series: 'watchfire_expired_records_total{topic="in"}', values: _x80 5x10}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: '{alertname="WatchfireInputExpired"}', value: 1}]
