rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: structural alerts are passed on, and outlast a move to another monitor
    interval: 1m
    input_series:
      - series: railstream_alert_firing{instance="a", bridge="b", section="s", rule="heavy day", kind="damage_rate", severity="warning"}
        values: _ 1 1 stale
      - series: railstream_alert_firing{instance="b", bridge="b", section="s", rule="heavy day", kind="damage_rate", severity="warning"}
        values: _ _ _ _ 1 stale
      - series: railstream_alert_firing{bridge="b", section="t", rule="beta", kind="beta", severity="critical"}
        values: 1x10
      - series: railstream_alert_firing{bridge="b", section="t", rule="damage", kind="damage", severity="critical"}
        values: 1x10
    alert_rule_test:
      - {eval_time: 0m, alertname: DamageRateHigh, exp_alerts: []}
      - eval_time: 3m
        alertname: DamageRateHigh
        exp_alerts:
          - exp_labels: {bridge: b, section: s, rule: heavy day, severity: warning, team: engineers}
            exp_annotations: {summary: "b, s: the damage rate is high (heavy day)"}
      - {eval_time: 9m, alertname: DamageRateHigh, exp_alerts: []}
      - eval_time: 1m
        alertname: ReliabilityBelowTarget
        exp_alerts:
          - exp_labels: {bridge: b, section: t, rule: beta, severity: critical, team: engineers}
            exp_annotations: {summary: "b, t: β is below its target"}
      - eval_time: 1m
        alertname: SectionLimitExceeded
        exp_alerts:
          - exp_labels: {bridge: b, section: t, rule: damage, severity: critical, team: engineers}
            exp_annotations: {summary: "b, t: the limit of damage is exceeded"}

  - name: sensors and silence
    interval: 1m
    input_series:
      - {series: 'railstream_section_sensor_fault{bridge="b", section="s"}', values: 1x20}
      - {series: 'railstream_section_sensor_fault{bridge="b", section="t"}', values: 0x20}
      - {series: 'railstream_bridge_last_message_timestamp_seconds{bridge="b"}', values: 0x20}
      - {series: 'railstream_bridge_silence_limit_seconds{bridge="b"}', values: 600x20}
      - {series: 'railstream_bridge_last_message_timestamp_seconds{bridge="triggered"}', values: 0x20}
      - {series: 'railstream_bridge_silence_limit_seconds{bridge="triggered"}', values: 86400x20}
      - {series: 'railstream_bridge_halted{bridge="b"}', values: 0 1}
    alert_rule_test:
      - eval_time: 6m
        alertname: SensorFault
        exp_alerts:
          - exp_labels: {bridge: b, section: s, severity: warning, team: operators}
            exp_annotations: {summary: "b, s: samples are being set aside"}
      - {eval_time: 9m, alertname: BridgeSilent, exp_alerts: []}
      - eval_time: 15m
        alertname: BridgeSilent
        exp_alerts:
          - exp_labels: {bridge: b, severity: critical, team: operators}
            exp_annotations: {summary: b has sent no reading for 15m 0s}
      - eval_time: 1m
        alertname: BridgeHalted
        exp_alerts:
          - exp_labels: {bridge: b, severity: critical, team: operators}
            exp_annotations: {summary: "b is not being counted; the monitor's log says why"}

  - name: services
    interval: 1m
    input_series:
      - {series: 'up{job="monitor"}', values: 1x20}
      - {series: 'process_start_time_seconds{job="monitor"}', values: 0x70}
      - {series: 'railstream_expired_offsets_total{job="monitor"}', values: 1x70}
      - {series: 'railstream_lag_messages{job="monitor", partition="0"}', values: 3000x20}
      - {series: 'railstream_lag_messages{job="monitor", partition="1"}', values: 3000x20}
    alert_rule_test:
      - eval_time: 3m
        alertname: ServiceAbsent
        exp_alerts:
          - exp_labels: {job: exporter, severity: critical, team: operators}
            exp_annotations: {summary: The exporter is not running}
      - {eval_time: 5m, alertname: ServiceLagging, exp_alerts: []}
      - eval_time: 11m
        alertname: ServiceLagging
        exp_alerts:
          - exp_labels: {job: monitor, severity: warning, team: operators}
            exp_annotations: {summary: The monitor is 6000 messages behind}
      - eval_time: 1m
        alertname: ReadingsExpired
        exp_alerts:
          - exp_labels: {severity: critical, team: operators}
            exp_annotations: {summary: "Readings were deleted before they were counted; publish them again from the loggers' files"}
      - {eval_time: 65m, alertname: ReadingsExpired, exp_alerts: []}
