# The service judges each index by its own calendar and hours, so no rule needs to know the time of day.
# The rules fire on metrics that cover every index, whatever --metrics-indices is. rules.test.yml tests them.
# A copy that catches up may count an event before its first scrape, where no increase shows it: hence `unless offset`.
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

      - alert: RestrikeThrottled
        expr: max by (job) (rate(restrike_throttled_seconds_total[2m])) > 0.5
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A Kafka quota holds the service up for most of the time."
          runbook: docs/runbook.md#restrikethrottled

      - alert: RestrikeTransactionHidden
        expr: max by (job, shard) (restrike_shard_hidden) > 0
        labels: {severity: critical}
        annotations:
          summary: "Shard {{ $labels.shard }} is stopped by a transaction that Kafka has left open."
          runbook: docs/runbook.md#restriketransactionhidden

      - alert: RestrikeSourceTrouble
        expr: max by (job, source, cause, detail) (restrike_source_trouble) > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.detail }}"
          runbook: docs/runbook.md#restrikesourcetrouble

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

      - alert: RestrikeMqttTicksLost
        expr: >-
          sum by (job) (increase(restrike_mqtt_lost_sessions_total[1h]) + increase(restrike_mqtt_dropped_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Ticks that were sent over MQTT have been lost."
          runbook: docs/runbook.md#restrikemqtttickslost

      - alert: RestrikeMqttSkipped
        expr: sum by (job) (increase(restrike_mqtt_skipped_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages are too large for the MQTT broker, and are not mirrored."
          runbook: docs/runbook.md#restrikemqttskipped

      - alert: RestrikeCalendarChanged
        expr: >-
          sum by (job) (increase(restrike_notices_total{kind="calendar"}[1h]) > 0
          or (restrike_notices_total{kind="calendar"} > 0 unless restrike_notices_total{kind="calendar"} offset 1h))
        labels: {severity: warning}
        annotations:
          summary: "A calendar has changed for days that were already counted."
          runbook: docs/runbook.md#restrikecalendarchanged

      - alert: RestrikeTopicUnsafe
        expr: max by (job, topic) (restrike_topic_unsafe) > 0
        labels: {severity: warning}
        annotations:
          summary: "The settings of the topic {{ $labels.topic }} are unsafe, or cannot be checked."
          runbook: docs/runbook.md#restriketopicunsafe

  - name: restrike-feed
    rules:
      - alert: RestrikeFeedDelayed
        expr: max by (job, topic) (restrike_feed_delay_seconds) > 5
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Ticks on {{ $labels.topic }} come {{ $value }} s late."
          runbook: docs/runbook.md#restrikefeeddelayed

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
          summary: "Ticks came later than --max-late-s, and were dropped."
          runbook: docs/runbook.md#restriketicksexpired

      - alert: RestrikeInputMissing
        expr: min by (job, input) (restrike_missing_input_left_seconds) < 600
        labels: {severity: critical}
        annotations:
          summary: "A fixing is due within ten minutes, and its {{ $labels.input }} is missing."
          runbook: docs/runbook.md#restrikeinputmissing

      - alert: RestrikeDataTooLate
        expr: >-
          sum by (job) (increase(restrike_notices_total{kind="too_late"}[1h]) > 0
          or (restrike_notices_total{kind="too_late"} > 0 unless restrike_notices_total{kind="too_late"} offset 1h))
        labels: {severity: critical}
        annotations:
          summary: "A tick, a close or an action came after the next open, too late to count."
          runbook: docs/runbook.md#restrikedatatoolate

      - alert: RestrikeCancelUnmatched
        expr: >-
          sum by (job) (increase(restrike_notices_total{kind="cancel"}[1h]) > 0
          or (restrike_notices_total{kind="cancel"} > 0 unless restrike_notices_total{kind="cancel"} offset 1h))
        labels: {severity: warning}
        annotations:
          summary: "A cancel may not have withdrawn what was meant."
          runbook: docs/runbook.md#restrikecancelunmatched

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

      - alert: RestrikeIndexLeftOut
        expr: sum by (job) (restrike_indices{phase="left_out"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Indices that are left out of the definitions: {{ $value }}."
          runbook: docs/runbook.md#restrikeindexleftout

      - alert: RestrikeIndexAtZero
        expr: sum by (job) (restrike_indices_affected{condition="at_zero"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Indices whose level is 0: {{ $value }}."
          runbook: docs/runbook.md#restrikeindexatzero

      - alert: RestrikeIndexTerminated
        expr: >-
          sum by (job) (increase(restrike_messages_total{type="terminated"}[1h]) > 0
          or (restrike_messages_total{type="terminated"} > 0 unless restrike_messages_total{type="terminated"} offset 1h)
          or restrike_indices_affected{condition="terminated"} > 0)
        labels: {severity: critical}
        annotations:
          summary: "An index has been terminated."
          runbook: docs/runbook.md#restrikeindexterminated

      - alert: RestrikeCorrectionPublished
        expr: >-
          sum by (job) (increase(restrike_messages_total{type="correction"}[1h]) > 0
          or (restrike_messages_total{type="correction"} > 0 unless restrike_messages_total{type="correction"} offset 1h))
        labels: {severity: warning}
        annotations:
          summary: "A correction has changed what was published."
          runbook: docs/runbook.md#restrikecorrectionpublished

      - alert: RestrikeFixingRevised
        expr: >-
          sum by (job) (increase(restrike_revised_fixings_total[1h]) > 0
          or (restrike_revised_fixings_total > 0 unless restrike_revised_fixings_total offset 1h))
        labels: {severity: warning}
        annotations:
          summary: "A fixing has been revised."
          runbook: docs/runbook.md#restrikefixingrevised

  # Each names its indices. Where it cannot, it fires once with no name: with --metrics-indices 0, for an index that has
  # ended, and for a doubt that is about a later day or has passed between two scrapes.
  - name: restrike-doubts
    rules:
      - alert: RestrikeDoubtJump
        expr: >-
          max by (job, index) (restrike_index_doubt{doubt="jump"})
          or on (job) sum by (job) (restrike_indices_in_doubt{doubt="jump"}) > 0
          or on (job) sum by (job) (increase(restrike_notices_total{kind="jump"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.index `An index` }} is in doubt: a price or close is far from the reference."
          runbook: docs/runbook.md#restrikedoubtjump

      - alert: RestrikeDoubtCloseOffMarket
        expr: >-
          max by (job, index) (restrike_index_doubt{doubt="close_off_market"})
          or on (job) sum by (job) (restrike_indices_in_doubt{doubt="close_off_market"}) > 0
          or on (job) sum by (job) (increase(restrike_notices_total{kind="close_off_market"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.index `An index` }} is in doubt: the close lies far outside the day's live prices."
          runbook: docs/runbook.md#restrikedoubtcloseoffmarket

      - alert: RestrikeDoubtStaleTrade
        expr: >-
          max by (job, index) (restrike_index_doubt{doubt="stale_trade"})
          or on (job) sum by (job) (restrike_indices_in_doubt{doubt="stale_trade"}) > 0
          or on (job) sum by (job) (increase(restrike_notices_total{kind="stale_trade"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.index `An index` }} is in doubt: the last trade has stayed outside bid and ask."
          runbook: docs/runbook.md#restrikedoubtstaletrade

      - alert: RestrikeDoubtSecondAction
        expr: >-
          max by (job, index) (restrike_index_doubt{doubt="second_action"})
          or on (job) sum by (job) (restrike_indices_in_doubt{doubt="second_action"}) > 0
          or on (job) sum by (job) (increase(restrike_notices_total{kind="second_action"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.index `An index` }} is in doubt: two actions of one type have been added up."
          runbook: docs/runbook.md#restrikedoubtsecondaction

      - alert: RestrikeDoubtLostTicks
        expr: >-
          max by (job, index) (restrike_index_doubt{doubt="lost_ticks"})
          or on (job) sum by (job) (restrike_indices_in_doubt{doubt="lost_ticks"}) > 0
          or on (job) sum by (job) (increase(restrike_notices_total{kind="lost_ticks"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.index `An index` }} is in doubt: ticks were rejected or dropped."
          runbook: docs/runbook.md#restrikedoubtlostticks

      - alert: RestrikeDoubtLateData
        expr: >-
          max by (job, index) (restrike_index_doubt{doubt="late_data"})
          or on (job) sum by (job) (restrike_indices_in_doubt{doubt="late_data"}) > 0
          or on (job) sum by (job) (increase(restrike_notices_total{kind="late_data"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.index `An index` }} is in doubt: late data could not be applied exactly."
          runbook: docs/runbook.md#restrikedoubtlatedata
