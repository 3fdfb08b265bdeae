# The service judges each index by its own calendar and hours, so no rule needs to know the time of day.
# The rules read only metrics that cover every index, whatever --metrics-indices is. rules.test.yml tests them.
groups:
  - name: restrike-service
    rules:
      - alert: RestrikeDown
        expr: max by (job) (up{job=~"restrike.*"}) == 0 or absent(up{job=~"restrike.*"})
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No copy of the service answers."
          runbook: docs/runbook.md#restrikedown

      # A take-over needs under 15 s.
      - alert: RestrikeShardDown
        expr: >-
          max by (job) (restrike_shards or restrike_info)
          - (count by (job) (max by (job, shard) (restrike_shard_up) == 1) or 0 * max by (job) (restrike_info)) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Shards that no copy publishes: {{ $value }}."
          runbook: docs/runbook.md#restrikesharddown

      - alert: RestrikeNoStandby
        expr: sum by (job) (restrike_ready) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Only one copy is ready, so none can take over."
          runbook: docs/runbook.md#restrikenostandby

      - alert: RestrikeNoLevels
        expr: sum by (job) (restrike_indices_affected{condition="silent"}) > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "Indices with no level in their calculation hours: {{ $value }}."
          runbook: docs/runbook.md#restrikenolevels

      - alert: RestrikePublishingLate
        expr: histogram_quantile(0.9, sum by (job, le) (rate(restrike_publish_delay_seconds_bucket[2m]))) > 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "One mark in ten takes {{ $value | humanizeDuration }} or more to be committed."
          runbook: docs/runbook.md#restrikepublishinglate

      # An idle shard commits every 10 s.
      - alert: RestrikeFallingBehind
        expr: max by (job) (restrike_shard_behind_seconds and restrike_indices_open > 0) > 20
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "What is committed is {{ $value | humanizeDuration }} behind the clock."
          runbook: docs/runbook.md#restrikefallingbehind

      - alert: RestrikeSurveyOld
        expr: max by (job) (restrike_survey_age_seconds) > 120
        labels: {severity: critical}
        annotations:
          summary: "The metrics of a shard's indices are out of date, so their alerts cannot fire."
          runbook: docs/runbook.md#restrikesurveyold

      - alert: RestrikeMqttDown
        expr: min by (job, role) (restrike_mqtt_connected) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The MQTT {{ $labels.role }} is not connected."
          runbook: docs/runbook.md#restrikemqttdown

      - alert: RestrikeMqttBehind
        expr: max by (job) (restrike_mqtt_lag_offsets) > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Messages that are yet to be mirrored: {{ $value }}."
          runbook: docs/runbook.md#restrikemqttbehind

  - name: restrike-feed
    rules:
      # Each index's stale_after_s has already passed.
      - alert: RestrikeStaleFeed
        expr: sum by (job) (restrike_indices_affected{condition="stale"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Indices on a stale price: {{ $value }}."
          runbook: docs/runbook.md#restrikestalefeed

      # A market that shuts before the Fixing Time gives this every day.
      - alert: RestrikeStaleFeed
        expr: sum by (job) (restrike_indices_affected{condition="stale_after_close"}) > 0
        labels: {severity: info}
        annotations:
          summary: "Indices on a stale price, whose close is in: {{ $value }}."
          runbook: docs/runbook.md#restrikestalefeed

      - alert: RestrikeRejects
        expr: sum by (job, topic) (increase(restrike_rejected_lines_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Input from {{ $labels.topic }} has been rejected."
          runbook: docs/runbook.md#restrikerejects

      - alert: RestrikeTicksGuarded
        expr: sum by (job, guard) (increase(restrike_guarded_ticks_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The guard {{ $labels.guard }} has ignored or held back ticks."
          runbook: docs/runbook.md#restriketicksguarded

      - alert: RestrikeTicksExpired
        expr: sum by (job) (increase(restrike_late_ticks_dropped_total{reason="expired"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Ticks came too late to be applied."
          runbook: docs/runbook.md#restriketicksexpired

      - alert: RestrikeInputMissing
        expr: min by (job, input) (restrike_missing_input_left_seconds) < 600
        labels: {severity: critical}
        annotations:
          summary: "A fixing is due within ten minutes, and its {{ $labels.input }} is missing."
          runbook: docs/runbook.md#restrikeinputmissing

      - alert: RestrikeDataTooLate
        expr: sum by (job) (increase(restrike_notices_total{kind="too_late"}[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "A close or an action came too late to count."
          runbook: docs/runbook.md#restrikedatatoolate

  - name: restrike-indices
    rules:
      - alert: RestrikeNearBarrier
        expr: min by (job) (restrike_nearest_barrier_ratio) < 0.01
        labels: {severity: warning}
        annotations:
          summary: "An index is {{ $value | humanizePercentage }} from its barrier."
          runbook: docs/runbook.md#restrikenearbarrier

      - alert: RestrikeInProgress
        expr: sum by (job) (restrike_indices_affected{condition="observing"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Indices in an Observation Period: {{ $value }}."
          runbook: docs/runbook.md#restrikeinprogress

      - alert: RestrikeFixingOverdue
        expr: sum by (job) (restrike_indices_affected{condition="fixing_overdue"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Indices whose fixing is overdue: {{ $value }}."
          runbook: docs/runbook.md#restrikefixingoverdue

      - alert: RestrikeFixingFlagged
        expr: sum by (job) (restrike_indices_affected{condition="fixing_flagged"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Indices whose fixing is flagged: {{ $value }}."
          runbook: docs/runbook.md#restrikefixingflagged

      - alert: RestrikeIndexWaiting
        expr: sum by (job) (restrike_indices_affected{condition="waiting"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Indices that wait for data: {{ $value }}."
          runbook: docs/runbook.md#restrikeindexwaiting

      - alert: RestrikeIndexTerminated
        expr: sum by (job) (increase(restrike_messages_total{type="terminated"}[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "An index has been terminated."
          runbook: docs/runbook.md#restrikeindexterminated
