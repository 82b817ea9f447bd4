# Alerts on Watchfire itself, for Prometheus' rule_files. They expect a scrape job named watchfire.
# docs/how-to/runbook.md says what to do about each. Route them past Watchfire: it cannot report its own outage.
groups:
  - name: watchfire
    rules:
      - alert: WatchfireDown
        expr: absent(up{job="watchfire"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No instance answers, so nothing is being watched.
      - alert: WatchfireInstanceDown
        expr: up{job="watchfire"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: WatchfireInputExpired
        # After a long stop the counter rises before its first scrape, which increase() does not see.
        expr: >-
          sum by (topic) (increase(watchfire_expired_records_total[30m])) > 0
          or sum by (topic) (watchfire_expired_records_total > 0 unless watchfire_expired_records_total offset 30m)
        labels: {severity: critical}
        annotations:
          summary: Retention removed records of {{ $labels.topic }} before they were read.
      - alert: WatchfireStageFailing
        expr: sum by (stage) (increase(watchfire_failures_total[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.stage }} stage keeps failing. Its log has the cause.
      - alert: WatchfireStageStalled
        expr: max by (stage) (watchfire_stalled_seconds) > 120
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.stage }} stage has made no progress for two minutes.
      - alert: WatchfireFallingBehind
        expr: |
          sum by (stage) (watchfire_lag_records) > 1000
          and sum by (stage) (deriv(watchfire_lag_records[10m])) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.stage }} stage has a backlog that is not shrinking.
      - alert: WatchfireDeliveryFailing
        expr: |
          sum by (channel) (increase(watchfire_deliveries_total{outcome="failed"}[5m])) > 0
          unless sum by (channel) (increase(watchfire_deliveries_total{outcome="sent"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Nothing gets through by {{ $labels.channel }}. The notices wait in Kafka.
      - alert: WatchfireDeliveryRefused
        expr: sum by (channel) (increase(watchfire_deliveries_total{outcome="refused"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A notice by {{ $labels.channel }} was refused for good, and is a dead letter.
      - alert: WatchfireDeadLetters
        expr: |
          sum by (topic) (rate(watchfire_dead_letters_total[10m]))
          / sum by (topic) (rate(watchfire_records_total[10m])) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the records of {{ $labels.topic }} are dead letters. The console has the reasons.
      - alert: WatchfireSeriesRefused
        expr: sum(increase(watchfire_refused_samples_total[10m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: New series are past a limit, and are not watched.
      - alert: WatchfireDetectorPanicked
        expr: sum(increase(watchfire_detector_panics_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A detector panicked, and its series warms up anew. The log names it.
      - alert: WatchfirePartitionHalted
        expr: sum by (stage) (watchfire_halted_partitions) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A partition of {{ $labels.stage }} has stopped at data that this release cannot read. /readyz says why.
      - alert: WatchfireClockStopped
        expr: max by (topic) (changes(watchfire_event_time_seconds[30m]) and watchfire_event_time_seconds > 0) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The watermark of {{ $labels.topic }} stands still, so its steps are not judged.
      - alert: WatchfireReloadFailed
        expr: watchfire_config_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config file. It runs on the old one, and would not restart."
