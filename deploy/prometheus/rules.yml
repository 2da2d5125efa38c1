# The engine decides when a structural rule fires, in data time and with hysteresis; these rules pass that on.
# `max by` drops the instance, so an alert carries on when its bridge moves to another monitor.
groups:
  - name: structure
    rules:
      - alert: DamageRateHigh
        expr: max by (bridge, section, rule, severity) (railstream_alert_firing{kind=~"damage_rate|damage_budget|unusual_rate"})
        keep_firing_for: 2m
        labels: {team: engineers}
        annotations:
          summary: "{{ $labels.bridge }}, {{ $labels.section }}: the damage rate is high ({{ $labels.rule }})"
      - alert: ReliabilityBelowTarget
        expr: max by (bridge, section, rule, severity) (railstream_alert_firing{kind="beta"})
        keep_firing_for: 2m
        labels: {team: engineers}
        annotations:
          summary: "{{ $labels.bridge }}, {{ $labels.section }}: β is below its target"
      - alert: SectionLimitExceeded
        expr: max by (bridge, section, rule, severity) (railstream_alert_firing{kind!~"damage_rate|damage_budget|unusual_rate|beta|sensor"})
        keep_firing_for: 2m
        labels: {team: engineers}
        annotations:
          summary: "{{ $labels.bridge }}, {{ $labels.section }}: the limit of {{ $labels.rule }} is exceeded"

  - name: data
    rules:
      - alert: SensorFault
        expr: max by (bridge, section) (railstream_section_sensor_fault) == 1
        for: 5m
        labels: {team: operators, severity: warning}
        annotations:
          summary: "{{ $labels.bridge }}, {{ $labels.section }}: samples are being set aside"
      - alert: BridgeSilent
        expr: >-
          time() - max by (bridge) (railstream_bridge_last_message_timestamp_seconds)
          > max by (bridge) (railstream_bridge_silence_limit_seconds)
        for: 1m
        labels: {team: operators, severity: critical}
        annotations:
          summary: "{{ $labels.bridge }} has sent no reading for {{ $value | humanizeDuration }}"
      - alert: BridgeHalted
        expr: max by (bridge) (railstream_bridge_halted) == 1
        labels: {team: operators, severity: critical}
        annotations:
          summary: "{{ $labels.bridge }} is not being counted; the monitor's log says why"
      - alert: MessagesSetAside
        expr: sum(increase(railstream_dead_letters_total[15m])) > 0
        labels: {team: operators, severity: warning}
        annotations:
          summary: "Messages were set aside; see railstream dead-letters list"
      - alert: ReadingsExpired
        # Not an increase: this happens as a monitor starts, before its first scrape.
        expr: sum(railstream_expired_offsets_total) > 0 and on () time() - max(process_start_time_seconds{job="monitor"}) < 3600 or sum(increase(railstream_expired_offsets_total[1h])) > 0
        labels: {team: operators, severity: critical}
        annotations:
          summary: "Readings were deleted before they were counted; publish them again from the loggers' files"

  - name: services
    rules:
      - alert: ServiceAbsent
        expr: up == 0 or absent(up{job="monitor"}) or absent(up{job="exporter"})
        for: 2m
        labels: {team: operators, severity: critical}
        annotations:
          summary: "The {{ $labels.job }} is not running"
      - alert: ServiceNotReady
        expr: railstream_ready == 0
        for: 5m
        labels: {team: operators, severity: critical}
        annotations:
          summary: "The {{ $labels.job }} cannot reach what it needs"
      - alert: ServiceLagging
        expr: sum by (job) (railstream_lag_messages) > 5000
        for: 10m
        labels: {team: operators, severity: warning}
        annotations:
          summary: "The {{ $labels.job }} is {{ $value }} messages behind"
      - alert: CheckpointsStale
        expr: time() - min(railstream_checkpoint_timestamp_seconds) > 300
        for: 1m
        labels: {team: operators, severity: warning}
        annotations:
          summary: "State has not been saved for five minutes"
      - alert: SiteFileRefused
        expr: min(railstream_site_valid) == 0
        labels: {team: operators, severity: warning}
        annotations:
          summary: "The changed site file is refused; the last good one is in force"
      - alert: PointsRejected
        expr: sum(increase(railstream_rejected_points_total[15m])) > 0
        labels: {team: operators, severity: warning}
        annotations:
          summary: "InfluxDB rejected points; the exporter's log names them"
